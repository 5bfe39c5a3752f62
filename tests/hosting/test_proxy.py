"""The manual's own nginx block, in a real nginx on loopback."""

import re
import shutil
import subprocess
from urllib.parse import urlsplit

import pytest
from hosting.visiting import check_redraws, eventually, tab
from support import ROOT, free_port, running_server

NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")


@pytest.mark.skipif(not NGINX, reason="nginx is not installed")
def test_the_documented_proxy_serves_a_browser_under_a_prefix(tmp_path, chromium):
    port = free_port()
    host = f"lab.localhost:{port}"  # browsers resolve it to loopback themselves, and the server does not know it
    (block,) = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs" / "hosting.md").read_text(), re.DOTALL)
    folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    arguments = ("--prefix", "/epiphase", "--allow-origin", host, "--password", "secret")
    with running_server(*arguments) as server:
        (tmp_path / "nginx.conf").write_text(
            f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {folders}"
            f"server {{ listen 127.0.0.1:{port}; {block.replace('127.0.0.1:5006', urlsplit(server.url).netloc)} }} }}"
        )
        nginx = subprocess.Popen([NGINX, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"])
        try:
            eventually((tmp_path / "nginx.pid").exists, 20)
            with tab(chromium, f"http://{host}/epiphase") as page:
                page.goto(f"http://{host}/epiphase?model=sir-logistic")
                page.get_by_label("Password").fill("secret")
                page.keyboard.press("Enter")
                check_redraws(page)
                page.wait_for_url(re.compile(rf"^http://{host}/epiphase/\?v=1&model=sir-logistic.*p\.beta="))
        finally:
            nginx.terminate()
            nginx.wait(30)
        assert not re.search("Traceback|ERROR|WARNING", server.log)
