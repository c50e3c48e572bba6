# Your own Mitsuba XML file: scene=custom scene.source=city.xml "scene.bs_position=[0,0,25]"
defaults: [munich, _self_]
source: ???
bs_position: ???
