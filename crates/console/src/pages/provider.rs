//! A provider's cost for each kind of care, beside its market.

use payerd_coverage::Npi;
use payerd_fhir::Fault;

use super::people;
use crate::view::{Bar, Block, Cell, Page};
use crate::words::{count, label, number};
use crate::{Answer, Call};

pub(crate) fn show(call: &Call<'_>) -> Result<Answer, Fault> {
    let (context, npi) = (call.sources.context, Npi::new(call.id));
    let catalog = context.payer.catalog(context.store)?;
    let (_, tables, _) = catalog.graph(context.today());
    let own = Vec::from_iter(tables.locations.values().filter(|it| it.npi.as_deref() == Some(npi.as_str())));
    let (mut bars, mut rows) = (Vec::new(), Vec::new());
    for (family, table) in &tables.families {
        for sku in table.skus.iter().filter(|sku| own.iter().any(|it| it.id == sku.location)) {
            let mut costs = Vec::from_iter(table.skus.iter().filter(|it| it.region == sku.region).map(|it| it.cost));
            costs.sort_unstable();
            let [low, middle, high] = [10, 50, 90].map(|it| costs[((costs.len() - 1) * it + 50) / 100]);
            let name = catalog.family_name(family).map_or_else(|| label(family), str::to_owned);
            let (cost, whole) = (sku.cost.as_f64(), 1.1 * high.max(sku.cost).as_f64());
            bars.push(Bar::new(&name, cost, whole, sku.cost.to_string()).against(low.as_f64(), high.as_f64(), whole));
            rows.push(vec![
                Cell::from(name).noted(format!("{} in {}", count(costs.len(), "provider"), sku.region)),
                number(sku.episodes).into(),
                sku.cost.to_string().into(),
                middle.to_string().into(),
                format!("{low} to {high}").into(),
                format!("{:.0}", sku.rank.value()).into(),
            ]);
        }
    }
    let named = people::provider(call, Some(&npi))?;
    let page = Page::new(own.iter().find_map(|it| it.name.clone()).unwrap_or(named.text))
        .lead(format!("NPI {}", npi.as_str()));
    let key = "The bar is what a whole episode costs at this provider, adjusted for its patients. The shaded band is the middle 80% of its region.";
    let chart = (!bars.is_empty()).then(|| [Block::Aside(key.into()), Block::Chart(bars)]);
    let columns = ["Care", "#Episodes", "#Its cost", "#Region's median", "#Middle 80%", "#Rank, 0 is cheapest"];
    let table = Block::table(
        &columns,
        rows,
        "The price tables have no episodes of this provider. It is ranked once payerd pricing run has seen its claims.",
    );
    let page = page.under(Cell::link("Coverage and price", "prices".into()));
    Ok(page.section("Its cost beside the market", chart.into_iter().flatten()).section("The figures", [table]).into())
}
