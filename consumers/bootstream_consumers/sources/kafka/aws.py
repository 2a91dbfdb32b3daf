"""Tokens for Amazon MSK: a request to connect, signed with AWS credentials."""

from dataclasses import dataclass
from typing import Any

import boto3
from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import (
    generate_auth_token_from_credentials_provider,
)
from botocore import exceptions
from botocore.config import Config
from botocore.credentials import CredentialProvider, Credentials
from botocore.parsers import ResponseParserError

from bootstream.errors import UsageError
from bootstream_consumers.sources.kafka.tokens import TIMEOUT_SECONDS, Issuer, Token
from bootstream_consumers.sources.reader import SourceDown

_UNREACHABLE = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.CredentialRetrievalError,
)
_ONE_ATTEMPT = Config(
    connect_timeout=TIMEOUT_SECONDS, read_timeout=TIMEOUT_SECONDS, retries={"total_max_attempts": 1}
)


@dataclass(frozen=True)
class AwsIam(Issuer, CredentialProvider):  # type: ignore[misc]
    """Uses the credentials that boto3 finds, or those of a role that they may assume."""

    region: str
    profile: str | None
    role_arn: str | None

    def issue(self) -> Token:
        try:
            token, expires_ms = generate_auth_token_from_credentials_provider(self.region, self)
        except (exceptions.BotoCoreError, exceptions.ClientError, ValueError) as error:
            kind = SourceDown if _is_temporary(error) else UsageError
            raise kind(f"AWS_MSK_IAM cannot get its credentials: {error}") from None
        except (KeyError, ResponseParserError):  # such as a proxy's page of HTML
            raise SourceDown("AWS_MSK_IAM got an answer that is not from AWS") from None
        return Token(token, expires_ms / 1000)

    def load(self) -> Any:
        """The signer calls it for the credentials."""
        session = boto3.Session(profile_name=self.profile, region_name=self.region)
        if (own := session.get_credentials()) is None:
            raise UsageError(
                "AWS_MSK_IAM found no AWS credentials; give this process a role, or set "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the option aws_profile"
            )
        if not self.role_arn:
            return own.get_frozen_credentials()
        sts = session.client("sts", config=_ONE_ATTEMPT)
        role = sts.assume_role(RoleArn=self.role_arn, RoleSessionName="bootstream")["Credentials"]
        return Credentials(role["AccessKeyId"], role["SecretAccessKey"], role["SessionToken"])


def _is_temporary(error: Any) -> bool:
    if not isinstance(error, exceptions.ClientError):
        return isinstance(error, _UNREACHABLE)
    status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    return bool(status >= 500 or error.response.get("Error", {}).get("Code") == "Throttling")
