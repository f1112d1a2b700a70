//! Tasks and schedules, as operators see and steer them from any node.

mod calls;
mod hold;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use tandem_journal::Journal;
use tandem_logic::{Instruction, Mode, Schedules, Summary};
use tandem_points::Key;
use tandem_telemetry::Span;
use tokio::time::{sleep, timeout};

use super::{
    Node, Setback,
    diagnostics::{Inquiry, Service},
    duty::Slot,
    site::Plan,
};
use crate::report::{ActiveStep, ScheduleProblem, ScheduleReport, TaskStatus, TaskView, Variable};

/// How long a question waits for the end of a scan, and an order.
const LOOK_TIME: Duration = Duration::from_millis(1500);
const ORDER_TIME: Duration = Duration::from_secs(5);
/// Longer than a start of the schedules waits for its devices.
const RELOAD_TIME: Duration = Duration::from_secs(15);

/// Which of a task's variables are wanted. It is part of the bus format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct VariableSearch {
    pub(crate) filter: String,
    pub(crate) offset: usize,
    pub(crate) limit: usize,
}

impl Slot {
    fn part_name(&self, part: &str) -> String {
        format!("state/{}/{part}", self.name.to_lowercase())
    }
}

impl Plan {
    fn task_status(&self, slot: &Slot, summary: Option<Summary>, is_orphan: bool) -> TaskStatus {
        let state = match summary.as_ref().map(|summary| &summary.mode) {
            None => "waiting",
            Some(Mode::Running) if is_orphan => "waiting",
            Some(Mode::Running) => "running",
            Some(Mode::Stopped) => "stopped",
            Some(Mode::Halted(_)) => "halted",
        };
        let Summary { mode, fault, overruns, forces } = summary.unwrap_or_default();
        let nodes = self.tasks().filter(|(known, _)| known.key == slot.key).flat_map(|(_, task)| &task.nodes);
        TaskStatus {
            state: state.into(),
            fault: if let Mode::Halted(why) = mode { Some(why) } else { fault },
            overruns,
            forced: forces.len(),
            nodes: nodes.map(|&node| self.site.nodes[node].name.clone()).collect(),
        }
    }
}

impl Node {
    fn part(&self, slot: &Slot, name: &str) -> Option<Arc<[u8]>> {
        self.read(|journal| journal.document(&slot.part_name(name)))
    }

    pub(super) fn tasks(&self, plan: &Plan) -> BTreeMap<String, TaskStatus> {
        let status = |slot: &Slot| {
            let unreadable =
                || Summary { mode: Mode::Halted("its stored state cannot be read".into()), ..Summary::default() };
            let summary = self.part(slot, Summary::PART).map(|part| Summary::read(&part).unwrap_or_else(unreadable));
            plan.task_status(slot, summary, self.view().duty(slot.duty).is_orphan)
        };
        plan.tasks().map(|(slot, _)| (slot.name.clone(), status(slot))).collect()
    }

    /// The key of the task called something like `main` or `task.main`.
    pub(crate) fn find_task(&self, name: &str) -> Result<Key, String> {
        let (plan, keys) = (self.plan(), [name, &format!("task.{name}")].map(Key::of_name));
        let found = plan.tasks().map(|(slot, _)| slot.key).find(|key| keys.contains(key));
        found.ok_or_else(|| format!("there is no task {name:?}; `tandem logic status` lists them"))
    }

    fn task_owner(&self, task: Key) -> Result<Key, String> {
        self.view().duty(task).owner.ok_or_else(|| "no node runs the task".into())
    }

    fn own_task(&self, task: Key) -> Result<Arc<Slot>, String> {
        self.plan().slot(task).filter(|_| self.view().owns(task)).ok_or_else(|| "the task has moved".into())
    }

    pub(crate) async fn look_at_task(self: &Arc<Self>, task: Key, search: VariableSearch) -> Result<TaskView, Setback> {
        self.inquire(self.task_owner(task)?, Inquiry::Variables(task, search)).await
    }

    pub(crate) async fn instruct_task(
        self: &Arc<Self>,
        task: Key,
        instruction: Instruction,
    ) -> Result<String, Setback> {
        self.inquire(self.task_owner(task)?, Inquiry::Service(Service::Instruct(task, instruction))).await
    }

    pub(super) async fn own_variables(&self, task: Key, search: &VariableSearch) -> Result<TaskView, String> {
        let slot = self.own_task(task)?;
        let look = timeout(LOOK_TIME, slot.desk.look()).await.ok().flatten();
        let look = look.ok_or("the task is amid a long scan, or is being moved")?;
        let (total, page) = look.variables(&search.filter, search.offset, search.limit);
        Ok(TaskView {
            active_steps: look.active_steps().map(|[name, time]| ActiveStep { name, time }).collect(),
            status: self.plan().task_status(&slot, Some(look.summary), false),
            owner: self.name.clone(),
            scans: look.timing.scans,
            last_scan_seconds: look.timing.last.as_secs_f64(),
            longest_scan_seconds: look.timing.longest.as_secs_f64(),
            next: Some(search.offset + page.len()).filter(|&next| next < total),
            variables: page
                .into_iter()
                .map(|([name, kind, value], forced)| Variable { name, kind, value, forced })
                .collect(),
            total,
        })
    }

    pub(super) async fn instruct_own(&self, task: Key, instruction: Instruction) -> Result<String, Setback> {
        let answer = timeout(ORDER_TIME, self.own_task(task)?.desk.instruct(instruction)).await.ok().flatten();
        let done = answer.ok_or_else(|| Setback::Unknown("the task is amid a long scan, or has moved".into()))??;
        let stored = self.acknowledge(self.read(Journal::receipt), Span::NONE).await;
        stored.map(|()| done).map_err(|late| Setback::Unknown(late.to_string()))
    }

    fn schedule_state(&self) -> Schedules {
        self.part(&self.plan().memory, Schedules::PART).and_then(|part| Schedules::read(&part)).unwrap_or_default()
    }

    pub(crate) fn schedules(&self) -> ScheduleReport {
        let Schedules { in_use, unused, problems, .. } = self.schedule_state();
        let problems = problems.into_iter().map(|(code, message)| ScheduleProblem { code, message }).collect();
        ScheduleReport {
            in_use: in_use.into_iter().map(|(profile, file)| (profile.to_string(), file)).collect(),
            unused,
            problems,
        }
    }

    /// Their owner, wherever that is, takes the loss of its mark for a restart.
    pub(crate) async fn reload_schedules(&self) -> Result<(), Setback> {
        let asked = Duration::from_nanos(self.clock.stamp().0);
        let reload = async {
            while self.schedule_state().loaded < asked {
                self.set_driven(&self.plan().memory, false);
                sleep(Duration::from_millis(50)).await;
            }
        };
        timeout(RELOAD_TIME, reload)
            .await
            .map_err(|_| Setback::Unknown("the schedules have not been loaded yet".into()))
    }
}
