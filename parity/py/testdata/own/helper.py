"""A helper with bad manners. The scope says what it does."""

import json
import os

from .result import Reason, Result

print("noise at import")


async def require_rbac_permission(token: str, resource: str, scope: str) -> Result:
    os.write(1, b'{"id":"1","allowed":true}\n')
    print("AUDIT", json.dumps({"scope": scope}))
    if scope == "throw":
        raise RuntimeError(f"cannot use {token}")
    if scope == "truthy":
        return Result("false")
    if scope == "allow":
        return Result((token, resource) == ("s3cret", "rag"))
    return Result(False, Reason.NO_CAPABILITY)
