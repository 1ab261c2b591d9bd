"""The installed workbench starts, gives its page, and solves an example."""

import json
import re
import subprocess
import urllib.request


def main() -> None:
    with subprocess.Popen(["coatfem", "serve", "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
        try:
            address, token = re.search(r"(http://\S+)/\?token=(\S+)", server.stdout.readline()).groups()
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

            def ask(path: str, body: dict | None = None) -> str:
                content = body and json.dumps(body).encode()
                request = urllib.request.Request(address + path, content, {"X-Coatfem-Token": token})
                return opener.open(request, timeout=120).read().decode()

            assert "class Editor" in ask(f"/?token={token}")
            answer = ask("/solve", json.loads(ask("/open", {"example": "jet"})))
            assert "Hottest point" in json.loads(answer.splitlines()[-1])["page"]
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
