"""From a lake's folder or URL to a pyarrow filesystem. Credentials come from the environment alone."""

import functools
import os
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit
from urllib.request import url2pathname

import pyarrow as pa
from pyarrow import fs

from gridmend.restoration.errors import InputError

_URL_OPTIONS = ("endpoint_override", "region", "scheme")
_region_of = functools.cache(fs.resolve_s3_region)


def normalise_location(location: str | os.PathLike[str]) -> str:
    """An absolute path or a URL that means the same on every worker, and is safe to log."""
    text = os.fspath(location)
    if text.startswith("file://"):
        text = url2pathname(urlsplit(text).path)
    if not text:
        raise InputError("the lake's folder or URL is empty")
    if "://" not in text:
        folder = Path(text).expanduser().resolve()
        if folder.is_file():
            raise InputError(f"the lake {folder} is a file; give a folder")
        return str(folder)
    address, _, query = text.partition("?")
    # A secret key may hold a slash, so a parser would take what follows it for the path.
    has_login = "@" in text and (":" in text.partition("://")[2].partition("@")[0] or "@" in query)
    if has_login or any(key not in _URL_OPTIONS for key, _ in parse_qsl(query, keep_blank_values=True)):
        raise InputError(
            f"a lake's URL takes no credentials, and no option but {', '.join(_URL_OPTIONS)}; "
            "set credentials in the environment (AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY for S3)"
        )
    if not address.partition("://")[2].strip("/"):
        raise InputError(f"the lake {text} names no bucket")
    return address.rstrip("/") + (f"?{query}" if query else "")


def filesystem_at(location: str) -> tuple[fs.FileSystem, str]:
    """The filesystem of a normalised location, and the lake's root in it."""
    if "://" not in location:
        return fs.LocalFileSystem(), Path(location).as_posix()
    address, _, query = location.partition("?")
    scheme, _, root = address.partition("://")
    if scheme == "s3":
        return _s3(dict(parse_qsl(query)), bucket=root.partition("/")[0]), root
    try:
        return fs.FileSystem.from_uri(location)
    except pa.ArrowException:
        import fsspec

        try:
            filesystem, root = fsspec.url_to_fs(location)
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot open the lake {location}: {error}") from error
        return fs.PyFileSystem(fs.FSSpecHandler(filesystem)), root


def _s3(options: dict[str, str], bucket: str) -> fs.FileSystem:
    variable = os.environ.get
    endpoint = (
        options.get("endpoint_override") or variable("AWS_ENDPOINT_URL_S3") or variable("AWS_ENDPOINT_URL")
    )
    region = options.get("region") or variable("AWS_REGION") or variable("AWS_DEFAULT_REGION")
    return fs.S3FileSystem(
        endpoint_override=endpoint,
        scheme=options.get("scheme"),
        region=region or ("us-east-1" if endpoint else _region_of(bucket)),
        connect_timeout=5,
        request_timeout=30,
        allow_delayed_open=True,
        # The store retries by itself, for every kind of filesystem.
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
    )
