"""The health process."""

from towerd.daemon.part import Part


def main(part: Part) -> None:
    while not part.stopping:
        part.beat(30)
        part.sleep(1)
