"""For `make bench`: fills the cache from a file of tokens, then runs N cached checks for each input line N."""

import asyncio
import itertools
import sys
from pathlib import Path

from umaauthz_ref.authorizer import Authorizer
from umaauthz_ref.config import config_from_env


async def main(tokens: list[str]) -> None:
    authorizer = Authorizer(config_from_env())
    cycle = itertools.cycle(tokens)

    async def check(count: int, source: str) -> None:
        for token in itertools.islice(cycle, count):
            decision = await authorizer.require(token, "admin_ui", "view")
            if decision.source != source:
                raise RuntimeError(f"want an allow from {source}, got {decision}")

    try:
        await check(len(tokens), "keycloak")
        for line in sys.stdin:
            await check(int(line), "cache")
            print(line, end="", flush=True)
    finally:
        await authorizer.close()


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]).read_text().split()))
