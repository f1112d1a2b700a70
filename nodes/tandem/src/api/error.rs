use std::fmt::Display;

use actix_web::{HttpResponse, ResponseError, http::StatusCode};
use tandem_actor::Refusal;

use crate::{
    node::{Denial, NotCurrent, Setback, Unapplied, Unwritten},
    report::Failure,
};

/// Any answer but 200. Only 504 leaves it unknown whether something was done.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct ApiError {
    status: StatusCode,
    message: String,
}

impl ApiError {
    pub(super) fn refused(status: StatusCode, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }

    pub(super) fn bad_request(message: impl Display) -> Self {
        Self::refused(StatusCode::BAD_REQUEST, message)
    }

    pub(super) fn conflict(message: impl Display) -> Self {
        Self::refused(StatusCode::CONFLICT, message)
    }

    pub(super) fn unknown_outcome(message: impl Display) -> Self {
        Self { status: StatusCode::GATEWAY_TIMEOUT, message: message.to_string() }
    }

    pub(super) fn setback(&self) -> Setback {
        let kind = if self.status == StatusCode::GATEWAY_TIMEOUT { Setback::Unknown } else { Setback::Refused };
        kind(self.message.clone())
    }

    pub(super) fn result(self) -> Result<HttpResponse, Self> {
        Err(self)
    }
}

impl ResponseError for ApiError {
    fn status_code(&self) -> StatusCode {
        self.status
    }

    fn error_response(&self) -> HttpResponse {
        let outcome = if self.status == StatusCode::GATEWAY_TIMEOUT { "unknown" } else { "refused" };
        let mut response = HttpResponse::build(self.status);
        if self.status == StatusCode::UNAUTHORIZED {
            response.insert_header(("www-authenticate", "Bearer"));
        }
        response.json(Failure { error: self.message.clone(), outcome: outcome.into() })
    }
}

impl From<Setback> for ApiError {
    fn from(setback: Setback) -> Self {
        match setback {
            Setback::Refused(reason) => Self::conflict(reason),
            Setback::Unknown(reason) => Self::unknown_outcome(reason),
        }
    }
}

impl From<Denial> for ApiError {
    fn from(denial: Denial) -> Self {
        let status = match denial {
            Denial::Setback(setback) => return setback.into(),
            Denial::Unproved(_) => StatusCode::UNAUTHORIZED,
            Denial::TooSoon(_) => StatusCode::TOO_MANY_REQUESTS,
            Denial::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Denial::Invalid(_) => StatusCode::BAD_REQUEST,
        };
        Self::refused(status, denial)
    }
}

impl From<NotCurrent> for ApiError {
    fn from(error: NotCurrent) -> Self {
        Self::refused(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}

impl From<Unwritten> for ApiError {
    fn from(error: Unwritten) -> Self {
        match error {
            Unwritten::NotCurrent(_) | Unwritten::NoRoom | Unwritten::NoKeeper => {
                Self::refused(StatusCode::SERVICE_UNAVAILABLE, error)
            }
            Unwritten::Late => Self::unknown_outcome(error),
            Unwritten::Refused(_, ref refusal) => Self::refused(Self::from(refusal.clone()).status, error),
            Unwritten::Setback(setback) => setback.into(),
        }
    }
}

impl From<Unapplied> for ApiError {
    fn from(error: Unapplied) -> Self {
        match error {
            Unapplied::Unsound(problems) => {
                Self::bad_request(problems.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"))
            }
            Unapplied::Refused(reason) => Self::conflict(reason),
        }
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::NotAnOutput | Refusal::BadValue(_) | Refusal::Unsuited(_) => StatusCode::BAD_REQUEST,
            Refusal::Forced
            | Refusal::Offline
            | Refusal::Exclusive
            | Refusal::Interlocked(_)
            | Refusal::Pulsing
            | Refusal::Selected(_) => StatusCode::CONFLICT,
            Refusal::Forbidden(_) => StatusCode::FORBIDDEN,
            Refusal::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Refusal::Unreachable(_) | Refusal::Rejected(_) | Refusal::Status(..) => StatusCode::BAD_GATEWAY,
        };
        Self::refused(status, refusal)
    }
}
