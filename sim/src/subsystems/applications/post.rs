//! Submissions whose tasks are in several parts of a partitioned run.
//!
//! Every part makes every submission, with the same number and the same VMs, and runs the tasks that it has. The part
//! with the first task keeps the submission's record.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Runner;
use super::Services;
use super::outcome::{Ending, Failure};
use super::{Applications, Submission};
use crate::work::program::Program;
use crate::world::{Context, Scope};
use crate::{Cluster, HostId};

/// News for a task in another part.
#[derive(Clone, Serialize, Deserialize)]
pub struct Post {
    /// That task's host, by its number in the whole.
    pub host: HostId,
    submission: u64,
    task: usize,
    news: News,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum News {
    MessageFrom(usize),
    PredecessorEnded,
    /// For the first task.
    TaskEnded,
    Failed(Failure),
}

/// For each member of the program, its host if another part has that.
pub(super) fn foreign_hosts(program: &Program, cluster: &Cluster, scope: &Scope) -> Vec<Option<HostId>> {
    if !scope.is_part() || program.members.is_empty() {
        return Vec::new();
    }
    let numbered = scope.all_hosts.iter().zip(scope.own_hosts.len()..);
    let numbers: FxHashMap<&str, HostId> = numbered.map(|(host, number)| (&*host.name, HostId::new(number))).collect();
    let hosts = program.members.iter().map(|member| member.spec.as_ref()?.host.as_deref());
    hosts.map(|host| numbers.get(host.filter(|name| cluster.find_host(name).is_none())?).copied()).collect()
}

impl Applications {
    /// What it has for other parts.
    pub fn take_posts(&mut self) -> Vec<Post> {
        std::mem::take(&mut self.posts)
    }

    /// From when on it may have more.
    pub fn posts_due_s(&self, cx: &Context<'_>) -> f64 {
        match (self.program.has_teams(), self.spanning.is_empty()) {
            (false, _) => f64::INFINITY,
            (true, true) => cx.agenda.next_time_s(),
            (true, false) => cx.now_s(),
        }
    }

    /// Passes over news of a submission that is over here.
    pub fn deliver(&mut self, post: &Post, services: Services<'_, '_>) {
        self.on(services).deliver(post);
    }

    /// The host of a member that another part has, as this part numbers it.
    pub(super) fn abroad(&self, member: usize) -> Option<HostId> {
        self.foreign_hosts.get(member).copied().flatten()
    }

    pub(super) fn keeps_record_of(&self, submission: &Submission) -> bool {
        self.abroad(submission.tasks[0].0).is_none()
    }
}

impl Runner<'_, '_> {
    /// Does nothing, and returns false, if the task is in this part.
    pub(super) fn post(&mut self, submission: usize, task: usize, news: News) -> bool {
        let Submission { number, tasks, .. } = &self.work.submissions[submission];
        let Some(host) = self.work.abroad(tasks[task].0) else { return false };
        self.work.posts.push(Post { host: self.cx.scope.in_whole(host), submission: *number, task, news });
        true
    }

    fn deliver(&mut self, post: &Post) {
        let Some(&submission) = self.work.spanning.get(&post.submission) else { return };
        match post.news {
            News::MessageFrom(sender) => self.hand_message(submission, sender, post.task),
            News::PredecessorEnded => self.count_predecessor(submission, post.task),
            News::TaskEnded => {
                self.work.submissions[submission].tasks_left -= 1;
                self.end_if_complete(submission);
            }
            News::Failed(failure) => {
                self.end_other_processes(submission, Ending::Failed(Failure::OtherTask));
                self.end_submission(submission, Ending::Failed(failure));
            }
        }
    }
}
