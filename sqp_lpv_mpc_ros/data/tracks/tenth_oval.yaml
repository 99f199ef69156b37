# A small oval for a 1:10 car.
version: 1
width: 1.5
segments:
  - {straight: 6}
  - {left: 180, radius: 1.2}
  - {straight: 6}
  - {left: 180, radius: 1.2}
