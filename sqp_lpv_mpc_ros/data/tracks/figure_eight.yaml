# Two loops that cross at a right angle, at the scale of the demo track. 9.40 m.
version: 1
width: 0.46
start: [-0.7, 0, 0]
segments:
  - {straight: 1.4}
  - {left: 270, radius: 0.7}
  - {straight: 1.4}
  - {right: 270, radius: 0.7}
