"""The reference helper as a runner of `rbacctl parity`."""

import argparse
import asyncio
import json
import os
import sys

from umaauthz_ref.authorizer import Authorizer
from umaauthz_ref.cache import cache_key
from umaauthz_ref.config import config_from_env
from umaauthz_ref.protocol import Question, questions


async def answer(authorizer: Authorizer, q: Question) -> None:
    d = await authorizer.require(q.token, q.resource, q.scope)
    key = cache_key(q.token, q.resource, q.scope)
    line = {"id": q.id, "allowed": d.allowed, "reason": d.reason, "source": d.source, "cacheKey": key}
    print(json.dumps(line), flush=True)


async def serve(concurrent: bool) -> None:
    if os.environ.get("RBAC_PARITY_MONGODB_DISCARDS"):  # nobody would read the events, so do not load the driver
        os.environ.pop("MONGODB_URI", None)
    authorizer = Authorizer(config_from_env())
    try:
        async with asyncio.TaskGroup() as pending:
            async for question in questions():
                answered = pending.create_task(answer(authorizer, question))
                if not concurrent:
                    await answered
    finally:
        await authorizer.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--concurrent", action="store_true", help="do not wait for one answer to take the next question"
    )
    try:
        asyncio.run(serve(parser.parse_args().concurrent))
    except* ValueError as errors:
        print(errors.exceptions[0], file=sys.stderr)
        sys.exit(2)
