//! Jobs, with their progress and their bad lines.

use payerd_fhir::{Fault, FaultKind};

use crate::view::{Block, Cell, Form, Page, Tone};
use crate::words::{moment, number, path, sentence};
use crate::{Answer, Area, Call, Job, JobState, Task};

pub(crate) fn list(call: &Call<'_>) -> Result<Answer, Fault> {
    let empty = "There are no jobs. Bulk imports and exports, and the console's own longer work, will appear here.";
    Ok(Page::new("Jobs").section("Newest first", [table(&call.host.jobs()?, empty)]).into())
}

pub(crate) fn table(jobs: &[Job], empty: &str) -> Block {
    let row = |job: &Job| {
        vec![
            Cell::link(&job.title, path(&["jobs", &job.id])).noted(moment(job.started)),
            state(job),
            sentence(&job.progress).into(),
        ]
    };
    Block::table(&["Job", "State", "Progress"], jobs.iter().map(row), empty)
}

pub(crate) fn show(call: &Call<'_>) -> Result<Answer, Fault> {
    let job = open(call)?;
    let result = job.task.as_ref().filter(|it| call.user.may(it.area())).map(Task::result);
    if let Some(result) = result.clone().filter(|_| job.state == JobState::Done) {
        return Ok(Answer::Redirect(result));
    }
    let progress = job
        .done
        .map_or_else(|| sentence(&job.progress), |(done, total)| format!("{} of {}", number(done), number(total)));
    let mut blocks = vec![Block::facts([
        ("State", state(&job)),
        ("Started", moment(job.started).into()),
        ("Progress", progress.into()),
    ])];
    let here = path(&["jobs", &job.id]);
    match &job.state {
        JobState::Running | JobState::Waiting => {
            let advice = Block::Aside("This page keeps itself up to date. The job goes on if you leave.".into());
            blocks.extend([
                Block::Progress(job.done),
                advice,
                Block::Form(Form::post("cancel", &here, Vec::new(), "Cancel the job")),
            ]);
        }
        JobState::Failed(cause) => {
            blocks.push(Block::Notice(Tone::Bad, format!("{}.", sentence(cause))));
            blocks.extend(result.map(|it| Block::Buttons(vec![Cell::link("Go back", it)])));
        }
        JobState::Done => {}
    }
    let page = Page { is_live: job.state == JobState::Running, ..Page::new(&job.title) }.under(call.link(
        Area::Jobs,
        "Jobs",
        "jobs".into(),
    ));
    Ok(page.section("The job", blocks).section("Bad lines and warnings", Block::list(&job.problems)).into())
}

pub(crate) fn cancel(call: &Call<'_>) -> Result<Answer, Fault> {
    let job = open(call)?;
    call.host.cancel(&job.id)?;
    Ok(Answer::Redirect(
        job.task.filter(|it| call.user.may(it.area())).map_or_else(|| "jobs".to_owned(), |it| it.result()),
    ))
}

fn open(call: &Call<'_>) -> Result<Job, Fault> {
    let job = call.host.job(call.id)?;
    let is_own = job.as_ref().and_then(|it| it.task.as_ref()).is_some_and(|it| call.user.may(it.area()));
    if !is_own && !call.user.may(Area::Jobs) {
        return Err(Fault::new(FaultKind::Forbidden, format!("this job has expired, or needs {}", Area::Jobs.needs())));
    }
    job.ok_or_else(|| Fault::not_found("there is no such job; it may have expired"))
}

fn state(job: &Job) -> Cell {
    match job.state {
        JobState::Running => Cell::badge(Tone::Warning, "Running"),
        JobState::Waiting => Cell::badge(Tone::Plain, "Waiting for its sender"),
        JobState::Done => Cell::badge(Tone::Good, "Done"),
        JobState::Failed(_) => Cell::badge(Tone::Bad, "Failed"),
    }
}
