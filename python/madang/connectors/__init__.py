"""Connectors for inference engines. Each engine is imported only by the module that it loads.

lmcache          the native plugin for LMCache's multiprocess mode
lmcache_adapter  the allocator under LMCache's built-in MaruBackend
vllm             a KV connector, in two halves: vllm_scheduler and vllm_worker
sglang           a HiCache storage back end
settings         options and keys, for all of them
store            a client whose failures are misses
"""
