//! The routes of tasks and schedules.

use std::sync::Arc;

use actix_web::{
    HttpRequest,
    http::StatusCode,
    web::{Data, Json, Path},
};
use schemars::JsonSchema;
use serde::Deserialize;
use tandem_logic::Instruction;
use tandem_points::Key;

use super::{ApiError, Body, Caller, orders::done, page_size, parse_json, parse_query};
use crate::{
    node::{Node, VariableSearch},
    report::{Done, ScheduleReport, TaskView},
};

const MAX_ORDER_BYTES: usize = 32 << 10;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct VariableQuery {
    /// Only variables whose names contain this.
    filter: Option<String>,
    offset: Option<usize>,
    limit: Option<usize>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TaskOrder {
    action: Action,
    /// For `write`, `force` and `release`.
    variable: Option<String>,
    /// For `write` and `force`: a literal of Structured Text, such as `TRUE`, `1.5` or `T#10s`.
    value: Option<String>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Action {
    Stop,
    Run,
    Step,
    WarmRestart,
    ColdRestart,
    Write,
    Force,
    Release,
}

impl TaskOrder {
    fn instruction(self) -> Option<Instruction> {
        Some(match (self.action, self.variable, self.value) {
            (Action::Stop, None, None) => Instruction::Stop,
            (Action::Run, None, None) => Instruction::Run,
            (Action::Step, None, None) => Instruction::Step,
            (Action::WarmRestart, None, None) => Instruction::Restart { is_cold: false },
            (Action::ColdRestart, None, None) => Instruction::Restart { is_cold: true },
            (Action::Write, Some(variable), Some(value)) => Instruction::Write(variable, value),
            (Action::Force, Some(variable), value @ Some(_)) | (Action::Release, Some(variable), value @ None) => {
                Instruction::Force(variable, value)
            }
            _ => return None,
        })
    }
}

async fn find(node: &Node, name: &str) -> Result<Key, ApiError> {
    node.when_current().await?;
    node.find_task(name).map_err(|why| ApiError::refused(StatusCode::NOT_FOUND, why))
}

pub(super) async fn look(
    node: Data<Node>,
    name: Path<String>,
    request: HttpRequest,
) -> Result<Json<TaskView>, ApiError> {
    let VariableQuery { filter, offset, limit } = parse_query(&request)?;
    let search =
        VariableSearch { filter: filter.unwrap_or_default(), offset: offset.unwrap_or(0), limit: page_size(limit)? };
    let view = node.look_at_task(find(&node, &name).await?, search).await;
    view.map(Json).map_err(|why| ApiError::refused(StatusCode::SERVICE_UNAVAILABLE, why))
}

pub(super) async fn instruct(
    node: Data<Node>,
    caller: Caller,
    name: Path<String>,
    body: Body,
) -> Result<Json<Done>, ApiError> {
    let instruction = parse_json::<TaskOrder>(&body.read_up_to(MAX_ORDER_BYTES).await?)?.instruction();
    let misfit = "write and force take `variable` and `value`, release takes `variable`, and the others take neither";
    let (instruction, task) = (instruction.ok_or_else(|| ApiError::bad_request(misfit))?, find(&node, &name).await?);
    let work = |node: Arc<Node>| async move { Ok(done(&node, node.instruct_task(task, instruction).await?)) };
    caller.order(&node, "logic", work).await
}

pub(super) async fn schedules(node: Data<Node>) -> Result<Json<ScheduleReport>, ApiError> {
    node.when_current().await?;
    Ok(Json(node.schedules()))
}

pub(super) async fn reload(node: Data<Node>, caller: Caller) -> Result<Json<ScheduleReport>, ApiError> {
    node.when_current().await?;
    let work = |node: Arc<Node>| async move {
        node.reload_schedules().await?;
        Ok((Json(node.schedules()), "the schedules have been loaded".into()))
    };
    caller.order(&node, "reload-schedules", work).await
}
