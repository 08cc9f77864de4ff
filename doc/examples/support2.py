"""Find direct causes of the time to death in the SUPPORT2 study (Knaus et al., 1995)."""

from skicp import TramICPSelector
from skicp.datasets import load_support2

data = load_support2()
icp = TramICPSelector().fit(data.data, data.target, env=data.env)
print(icp.summary())
