import pytest


def test_the_page_needs_no_token_and_allows_only_its_own_scripts(serve):
    client = serve('[http]\nread_token = "secret"')
    response = client.get("/")
    assert response.status_code == 200
    assert "script-src 'self';" in response.headers["content-security-policy"]


def test_a_file_is_sent_again_only_if_the_browser_lacks_it(serve):
    client = serve()
    packed = client.get("/static/main.js")
    plain = client.get("/static/main.js", headers={"Accept-Encoding": "identity"})
    again = client.get("/static/main.js", headers={"If-None-Match": packed.headers["etag"]})
    assert "content-encoding" not in plain.headers
    assert plain.text == packed.text != ""
    assert again.status_code == 304


@pytest.mark.parametrize("name", ["missing.js", "..%2Fview.py"])
def test_only_dashboard_files_are_served(serve, name):
    assert serve().get(f"/static/{name}").status_code == 404
