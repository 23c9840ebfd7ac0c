//! `payerd pricing provider`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use payerd_batch::Batch;
use payerd_batch::export::Number;
use payerd_batch::provider::{Change, Fees, View};
use payerd_pricing::tables::Sku;
use payerd_pricing::{Curve, PriceRange};

use super::inputs::{self, Inputs};
use super::options::dollars;
use super::report::{self, Meter};
use super::{Verdict, print};

#[derive(clap::Args)]
pub struct Arguments {
    /// Its id or NPI
    #[arg(long, value_name = "ID")]
    location: String,
    /// The family of services
    #[arg(long, value_name = "ID")]
    family: String,
    /// A table of code and amount, such as Medicare's fee schedule
    #[arg(long, value_name = "FILE")]
    fees: Option<PathBuf>,
    /// A table of scope, code, amount and ceiling: the rates that it proposes
    #[arg(long, value_name = "FILE")]
    changes: Option<PathBuf>,
    /// Also show the member's price in this range, on a straight line
    #[arg(long, value_name = "MIN-MAX", value_parser = range)]
    range: Option<PriceRange>,
    #[command(flatten)]
    inputs: Inputs,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (inputs, formats) = (&arguments.inputs, arguments.inputs.tables.formats());
    inputs.tables.start_threads()?;
    let fees = arguments.fees.as_ref().map(|it| Fees::read(it, &formats)).transpose()?;
    let changes = arguments.changes.as_ref().map(|it| Change::read(it, &formats)).transpose()?.unwrap_or_default();
    let (meter, store) = (Meter::start(), inputs.store(false)?);
    let ontology = inputs.ontology(store.as_ref())?;
    let batch = Batch {
        families: Some(vec![inputs::family(&ontology, &arguments.family)?]),
        ..inputs.batch(&ontology, &meter)?
    };
    let claims = inputs.claims(store.as_ref(), &meter)?;
    let outcome = batch.run(&claims)?;
    meter.finish();
    report::lines(claims.lines_used(), claims.lines_in, &claims.rejections);
    let view = View::new(&outcome, &arguments.family, &arguments.location, fees.as_ref(), &changes)?;
    print(|out| show(&view, arguments, out)).map(|()| Verdict::Passed)
}

fn show(view: &View, arguments: &Arguments, out: &mut dyn Write) -> io::Result<()> {
    let standing = |it: &Sku| {
        let price = arguments.range.map(|range| format!(", member price {}", Curve::default().price(range, it.rank)));
        format!(
            "cost {}, factor {:.2}, rank {}{}",
            it.cost,
            it.factor,
            Number(it.rank.value()),
            price.unwrap_or_default()
        )
    };
    let View { sku, mean_cost, market, .. } = view;
    writeln!(out, "{} for {} in {}\nEpisodes: {}", sku.location, arguments.family, sku.region, sku.episodes)?;
    writeln!(out, "Mean episode cost: {mean_cost}")?;
    writeln!(out, "Market, 10th to 90th percentile: {} to {}", market.0, market.1)?;
    if let Some((utilization, cost)) = view.utilization_and_cost {
        writeln!(out, "Utilization factor: {utilization:.2}\nCost factor: {cost:.2}")?;
    }
    if view.codes_without_fee > 0 {
        writeln!(out, "Codes without a fee, priced at the region's mean: {}", view.codes_without_fee)?;
    }
    writeln!(out, "Now: {}", standing(sku))?;
    view.repriced.iter().try_for_each(|it| writeln!(out, "With the changes: {}", standing(it)))?;
    writeln!(out, "In the mean episode, before adjustment:")?;
    view.services.iter().try_for_each(|it| {
        writeln!(
            out,
            "  {}: {:.2} at {}",
            it.code.as_ref().map_or("no code", |it| it.value()),
            it.frequency,
            it.allowed
        )
    })
}

fn range(text: &str) -> Result<PriceRange, String> {
    let (min, max) = text.split_once('-').ok_or("write it as 3500-7500")?;
    PriceRange::new(dollars(min)?, dollars(max)?).map_err(|it| it.to_string())
}
