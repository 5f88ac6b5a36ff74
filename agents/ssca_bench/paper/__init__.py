"""The experiment of Ye and Cui, and its extension to other starts, networks and step sizes."""
