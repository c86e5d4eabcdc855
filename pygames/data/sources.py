"""Where each public data set is published, and the checksums of its files."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    url: str
    sha256: dict[str, str]
    credit: str


def _github(repository: str, commit: str, folder: str) -> str:
    return f"https://raw.githubusercontent.com/{repository}/{commit}/{folder}/"


SOURCES = {
    "warehouse_clubs": Source(
        _github(
            "jrblevin/epl-replication", "ab20cf057c991fbaf5759f46f0caeaba33b4d0a8", "application"
        ),
        {
            "clubstore_county.csv": (
                "ef76e6e9d614003a972356ffda8f54722ad3335280f4fa71f9ebb506babcaa29"
            ),
            "ptrans.txt": "6ece9f5408b045e9a234b07a44bda6ce17700e5c2132ee478a1890cb60dcc9ae",
        },
        "Copyright 2018-2024 Adam Dearing and Jason R. Blevins, BSD 3-Clause licence.",
    ),
    "theaters": Source(
        _github(
            "jtilly/very-simple-theory-replication",
            "d55e4995e0720eeeebd13686de1e422789db66f5",
            "actyR/data",
        ),
        {
            "firms.csv": "e228657428384febe3f9adc9fb513bc3160a428b0542d80dd7deb2f4c4be0fb0",
            "population.csv": "d180cb756ab47f6f915cd297f8799823cf5727a31627dac329211bc1a1333be8",
            "cov.csv": "0858deadcedece341a911c9ea17e2300b5b471f49de603ff0533fe8c5002ebba",
        },
        "US Census Bureau figures, assembled by Abbring, Campbell, Tilly and Yang, GPL-2 licence.",
    ),
}
