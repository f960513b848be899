"""A folder in an S3 bucket, at Amazon or on another server that speaks S3."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from botocore.exceptions import ClientError, NoCredentialsError
from s3fs import S3FileSystem

from index_pipeline.home.addresses import Remote
from index_pipeline.transport.errors import TransportError, connection_failure, explained, secret
from index_pipeline.transport.folder import Folder


def _explain(remote: Remote, error: Exception) -> TransportError:
    bucket = remote.address.host
    if isinstance(error, NoCredentialsError):
        return TransportError("there are no credentials for S3. Give access_key_env and secret_key_env.")
    # Only the code of an answer is quoted, because its text may repeat the access key.
    code = error.__cause__.response["Error"].get("Code") if isinstance(error.__cause__, ClientError) else None
    if isinstance(error, PermissionError):
        return TransportError(f"the bucket {bucket} refused the login ({code}). Check the keys and their permissions.")
    if isinstance(error, FileNotFoundError):
        return TransportError(f"there is no such bucket or folder: {remote.url}. Check the address.")
    return connection_failure(remote.endpoint_url or f"the bucket {bucket}", OSError(code) if code else error)


@contextmanager
def s3_folder(remote: Remote, path: str, timeout: float) -> Iterator[Folder]:
    key, password = secret(remote.access_key_env), secret(remote.secret_key_env)
    with explained(partial(_explain, remote), key, password):
        system = S3FileSystem(
            key=key,
            secret=password,
            endpoint_url=remote.endpoint_url,
            client_kwargs={"region_name": remote.region} if remote.region else {},
            config_kwargs={"connect_timeout": timeout, "read_timeout": timeout, "retries": {"max_attempts": 0}},
            skip_instance_cache=True,
        )
        # The caller retries. s3fs and botocore would each multiply its attempts.
        system.retries = 1
        yield Folder(system, remote.address.host + path.rstrip("/"))
