"""Every dataset that falldl reads by name."""

from falldl.common.registry import Registry
from falldl.datasets.reader import Reader

BUILT_IN = (
    "sisfall",
    "fallalld",
    "umafall",
    "tfall",
    "wedafall",
    "urfall",
    "hapt",
    "smartfall",
    "erciyes",
    "imufd",
    "unimib",
    "kfall",
    "mobifall",
    "mobiact",
    "upfall",
    "dlr",
    "cogent",
    "tst",
    "dsads",
    "motionsense",
    "selfback",
    "harlab",
    "examstress",
    "hifd",
    "ichi14",
    "simulated",
)
READERS = Registry[Reader]("dataset", {name: f"falldl.datasets.readers.{name}:READER" for name in BUILT_IN})


def register_dataset(name: str, reader: Reader) -> None:
    """Make `falldl prepare NAME` use your reader.

    Args:
        name: For `prepare` and `data.dataset`.
        reader: How its files are found and read.

    Examples:
        >>> falldl.register_dataset("lab", falldl.Reader(pattern=r"(?P<who>\\w+)/.*[.]log", read=read))
    """
    READERS.register(name.lower(), reader)
