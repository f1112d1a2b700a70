//! The routes of the file area.

use std::sync::Arc;

use actix_web::{
    HttpResponse,
    http::StatusCode,
    web::{Data, Json, Path},
};
use tandem_actor::files::{self, FileError, MAX_FILE_BYTES};

use super::{ApiError, Body, Caller, orders::done};
use crate::{
    node::Node,
    report::{Done, FileEntry},
};

impl From<FileError> for ApiError {
    fn from(error: FileError) -> Self {
        let status = match error {
            FileError::BadName => StatusCode::BAD_REQUEST,
            FileError::Forbidden => StatusCode::FORBIDDEN,
            FileError::NotFound => StatusCode::NOT_FOUND,
            FileError::NoRoom => StatusCode::CONFLICT,
        };
        Self::refused(status, error)
    }
}

pub(super) async fn list(node: Data<Node>) -> Result<Json<Vec<FileEntry>>, ApiError> {
    node.when_current().await?;
    let entry = |file: files::File| FileEntry { name: file.name, bytes: file.content.len(), time: file.time.into() };
    Ok(Json(node.files().into_iter().map(entry).collect()))
}

pub(super) async fn read(node: Data<Node>, name: Path<String>) -> Result<HttpResponse, ApiError> {
    node.when_current().await?;
    let name = files::name(&name)?;
    let file = node.files().into_iter().find(|file| file.name == name).ok_or(FileError::NotFound)?;
    // A master may have written anything, which a browser must not take for a page.
    let mut response = HttpResponse::Ok();
    response.content_type("application/octet-stream").insert_header(("X-Content-Type-Options", "nosniff"));
    Ok(response.body(file.content.to_vec()))
}

pub(super) async fn write(
    node: Data<Node>,
    caller: Caller,
    name: Path<String>,
    body: Body,
) -> Result<Json<Done>, ApiError> {
    let content = body.read_up_to(MAX_FILE_BYTES).await?;
    change(&node, caller, name.into_inner(), Some(content[..].into())).await
}

pub(super) async fn remove(node: Data<Node>, caller: Caller, name: Path<String>) -> Result<Json<Done>, ApiError> {
    change(&node, caller, name.into_inner(), None).await
}

async fn change(
    node: &Arc<Node>,
    caller: Caller,
    name: String,
    content: Option<Arc<[u8]>>,
) -> Result<Json<Done>, ApiError> {
    let state = if content.is_some() { "written" } else { "removed" };
    let work = |node: Arc<Node>| async move {
        node.store_file(&name, content).await??;
        Ok(done(&node, format!("{name} is {state}")))
    };
    caller.order(node, "file", work).await
}
