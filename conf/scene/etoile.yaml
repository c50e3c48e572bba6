# A mast at the edge of the Place de l'Etoile, Paris.
defaults: [munich, _self_]
source: etoile
bs_position: [-45.0, 10.0, 30.0]
