//! Submissions whose tasks are in several parts of a partitioned run.
//!
//! Every part makes every submission, with the same number and the same VMs, and runs the tasks that it has. The part
//! with the first task keeps the submission's record.

use serde::{Deserialize, Serialize};

use super::outcome::{Ending, Failure};
use super::{Engine, Submission};
use crate::{HostId, Simulation};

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

impl Engine {
    /// The host of a member that another part has, as this part numbers it.
    pub(super) fn abroad(&self, member: usize) -> Option<HostId> {
        self.foreign_hosts.get(member).copied().flatten()
    }

    pub(super) fn keeps_record_of(&self, submission: &Submission) -> bool {
        self.abroad(submission.tasks[0].0).is_none()
    }
}

impl Simulation<'_> {
    /// Does nothing, and returns false, if the task is in this part.
    pub(super) fn post(&mut self, submission: usize, task: usize, news: News) -> bool {
        let Submission { number, tasks, .. } = &self.work.submissions[submission];
        let Some(host) = self.work.abroad(tasks[task].0) else { return false };
        self.border.posts.push(Post { host: self.border.in_whole(host), submission: *number, task, news });
        true
    }

    /// From when on this part may have posts for others.
    pub(in crate::kernel) fn posts_due_s(&self) -> f64 {
        match (self.work.program.has_teams(), self.work.spanning.is_empty()) {
            (false, _) => f64::INFINITY,
            (true, true) => self.agenda.next_time_s(),
            (true, false) => self.cluster.now_s,
        }
    }

    /// Passes over news of a submission that is over here.
    #[doc(hidden)]
    pub fn take_post(&mut self, post: &Post) {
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
