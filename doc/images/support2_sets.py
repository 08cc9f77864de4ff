"""Draw the README's plot."""

from pathlib import Path

from skicp import TramICPSelector
from skicp.datasets import load_support2
from skicp.inspection import SetPValueDisplay

data = load_support2()
icp = TramICPSelector().fit(data.data, data.target, env=data.env)
figure = SetPValueDisplay.from_estimator(icp).figure_
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
