"""Where does Sand Point's wind energy come from, and what would a small turbine make of it?"""

import numpy as np

import circjax
from circjax import plot

climate = circjax.fit_climate(circjax.datasets.sand_point())
print(climate)

# A turbine that starts at 3 m/s, reaches its rated power at 12 m/s, and stops at 25 m/s.
_, speeds = climate.sample(100_000, calms=True)
output = np.clip((speeds**3 - 3**3) / (12**3 - 3**3), 0, 1) * (speeds < 25)
print(f"\nAt the anemometer's height, its capacity factor would be {output.mean():.0%}.")

plot.energy_rose(climate).figure.savefig("energy_rose.png")
climate.export("sand_point.tab", latitude=55.317, longitude=-160.517, height=10)
