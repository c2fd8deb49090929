"""Stores two values in a private store, and reads them in place."""

import array

import madang

with madang.Client.embedded(size="64M") as cache:
    cache.put("numbers", array.array("f", range(1000)))

    with cache.reserve("greeting", 5) as buffer:
        buffer[:] = b"hello"

    numbers, greeting = cache.get_batch(["numbers", "greeting"])
    assert numbers is not None and greeting is not None

# The views outlive the client, and even the store.
print(bytes(greeting).decode(), numbers.cast("f")[999])
