//! Reading the bodies of requests, within limits of size, time and memory.

use std::time::Duration;

use actix_web::{
    FromRequest, HttpRequest,
    dev::Payload,
    http::{StatusCode, header},
};
use futures_util::{
    StreamExt,
    future::{Ready, ok},
};
use serde::de::DeserializeOwned;
use tokio::{sync::Semaphore, time::timeout};

use super::{ApiError, guard, parse_json};

const MAX_BYTES: usize = 8 << 20;
/// A body of this size always has room, so that no upload holds a command up.
const SMALL_BYTES: usize = 16 << 10;
/// The room of all larger ones that are being read. Only a site may be larger than this, and one at a time.
static ROOM: Semaphore = Semaphore::const_new(8 * MAX_BYTES);
static ONE_SITE: Semaphore = Semaphore::const_new(1);
/// How long a body may pause.
const PATIENCE: Duration = Duration::from_secs(10);

/// A body that has not been read yet.
pub(super) struct Body {
    payload: Payload,
    /// As its header says.
    length: Option<usize>,
    request: HttpRequest,
}

impl FromRequest for Body {
    type Error = ApiError;
    type Future = Ready<Result<Self, ApiError>>;

    fn from_request(request: &HttpRequest, payload: &mut Payload) -> Self::Future {
        let length =
            request.headers().get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
        ok(Self { payload: payload.take(), length, request: request.clone() })
    }
}

impl Body {
    pub(super) async fn read(self) -> Result<Vec<u8>, ApiError> {
        self.read_up_to(MAX_BYTES).await
    }

    /// Reads a small one.
    pub(super) async fn json<T: DeserializeOwned>(self) -> Result<T, ApiError> {
        parse_json(&self.read_up_to(SMALL_BYTES).await?)
    }

    pub(super) async fn read_up_to(mut self, limit: usize) -> Result<Vec<u8>, ApiError> {
        let too_large = || ApiError::refused(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {limit} bytes"));
        let no_room = |_| ApiError::refused(StatusCode::SERVICE_UNAVAILABLE, "too many large requests are under way");
        let paused =
            |_| ApiError::refused(StatusCode::REQUEST_TIMEOUT, format!("the body has paused for {PATIENCE:?}"));
        if self.length > Some(limit) {
            return Err(too_large());
        }
        let (mut body, mut room, mut site) = (Vec::new(), ROOM.try_acquire_many(0).map_err(no_room)?, None);
        while let Some(piece) = timeout(PATIENCE, self.payload.next()).await.map_err(paused)? {
            let piece = piece.map_err(ApiError::bad_request)?;
            match body.len() + piece.len() {
                size if size > limit => return Err(too_large()),
                size if size <= SMALL_BYTES => {}
                ..=MAX_BYTES => {
                    room.merge(ROOM.try_acquire_many(piece.len().try_into().unwrap_or(u32::MAX)).map_err(no_room)?);
                }
                _ => site = Some(site.map_or_else(|| ONE_SITE.try_acquire(), Ok).map_err(no_room)?),
            }
            body.extend_from_slice(&piece);
        }
        guard::confirm(&self.request)?;
        Ok(body)
    }
}
