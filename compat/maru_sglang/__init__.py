"""SGLang loads maru_sglang.maru_storage.MaruStorage."""
