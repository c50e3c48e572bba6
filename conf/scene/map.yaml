# A scene from `propabs scene`, with its masts in degrees: scene=map scene.source=site "scene.bs_position=[60.17,24.94,25]"
defaults: [custom, _self_]
mast_unit: degrees
