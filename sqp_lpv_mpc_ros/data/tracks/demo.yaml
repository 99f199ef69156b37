# The demo track of ETH Zurich's CRS, from its dimensions. 11.57 m, counter-clockwise.
version: 1
width: 0.46
start: [0.15, -1.05, 0]
segments:
  - {straight: 1.05}
  - {left: 90, radius: 0.3}
  - {straight: 1.5}
  - {left: 90, radius: 0.3}
  - {straight: 0.3}
  - {left: 90, radius: 0.3}
  - {straight: 0.6}
  - {right: 90, radius: 0.3}
  - {straight: 0.3}
  - {right: 90, radius: 0.3}
  - {straight: 0.6}
  - {left: 90, radius: 0.3}
  - {straight: 0.6}
  - {left: 90, radius: 0.3}
  - {straight: 1.5}
  - {left: 90, radius: 0.3}
  - {straight: 1.35}
