//! The plan's own lists of locations and of regions.

use std::collections::BTreeMap;
use std::path::Path;

use payerd_claims::table::{self, Fault, Formats, Row};
use payerd_claims::{Provider, ReadError, Reason};
use payerd_pricing::tables::Location;
use payerd_pricing::{Place, Position};
use payerd_sheet::Layout;

payerd_claims::columns! {
    Location: ["location", "location_id", "id", "npi"],
    Name: ["name", "location_name"],
    Npi: ["npi"],
    Tin: ["tin", "tax_id"],
    Place: ["place", "pos", "place_of_service"],
    Families: ["families", "family"],
    Attributes: ["attributes", "specialties", "specialty"],
    Multiplier: ["multiplier"],
    Zip: ["zip", "zip_code", "postal_code", "zcta"],
    Region: ["region"],
    Level1: ["region_1", "level_1", "region_level_1"],
    Level2: ["region_2", "level_2", "region_level_2"],
    Level3: ["region_3", "level_3", "region_level_3"],
    Latitude: ["latitude", "lat"],
    Longitude: ["longitude", "lon", "lng", "long"],
}

/// A region's name at each of the three levels, where it is known.
pub(crate) type Regions = [Option<String>; 3];

/// With none, all locations are those of the claims, and lie in one region.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Directory {
    pub(crate) listings: Vec<Listing>,
    /// The regions and the middle of each ZIP code.
    pub(crate) zip_codes: BTreeMap<String, (Regions, Option<Position>)>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Listing {
    pub location: Location,
    /// They override those of its ZIP code.
    pub regions: Regions,
    pub place: Option<Place>,
    /// Those that it offers. It is ranked for them even without episodes.
    pub families: Vec<String>,
}

impl Directory {
    /// A location may have several rows, as long as they differ only in their families.
    pub fn read_locations(&mut self, path: &Path, formats: &Formats) -> Result<(), ReadError> {
        let mut all = BTreeMap::<String, Listing>::new();
        for (place, mut listing) in
            table::read_all(path, Layout::new(COLUMNS, 1, 0), formats, |row| Ok((row.place(), listing(row)?)))?
        {
            let families = std::mem::take(&mut listing.families);
            let known = all.entry(listing.location.id.to_lowercase()).or_insert_with(|| listing.clone());
            if (&known.location, &known.regions, known.place) != (&listing.location, &listing.regions, listing.place) {
                return Err(ReadError::at(
                    place,
                    format!("an earlier row says otherwise of {:.40}", listing.location.id),
                ));
            }
            known.families.extend(families);
        }
        self.listings.extend(all.into_values());
        Ok(())
    }

    pub fn read_regions(&mut self, path: &Path, formats: &Formats) -> Result<(), ReadError> {
        // The map has the columns from the ZIP code on.
        let first = Column::Zip as usize;
        let rows = table::read_all(path, Layout::new(&COLUMNS[first..], 1, 0), formats, |row| {
            let zip = row.parsed(0_usize, "a ZIP code", Provider::zip)?;
            Ok((
                row.place(),
                zip.ok_or_else(|| row.fault(0_usize, Reason::BadValue, "it is empty"))?,
                geography(row, first)?,
            ))
        })?;
        for (place, zip, said) in rows {
            if *self.zip_codes.entry(zip.clone()).or_insert_with(|| said.clone()) != said {
                return Err(ReadError::at(place, format!("an earlier row says otherwise of {zip}")));
            }
        }
        if self.zip_codes.values().all(|it| *it == Default::default()) {
            return Err(ReadError::at(path.display().to_string(), "it has no region, region_1, region_2 or region_3"));
        }
        Ok(())
    }
}

fn listing(row: &Row<'_>) -> Result<Listing, Fault> {
    let items = |column: Column| row.text(column).split([';', ',', '|']).map(str::trim).filter(|it| !it.is_empty());
    let (regions, position) = geography(row, 0)?;
    let own = Provider::new(row.required(Column::Location, Reason::BadValue)?).location;
    let multiplier = row.real(Column::Multiplier)?;
    if multiplier.is_some_and(|it| it <= 0.0) {
        return Err(row.fault(Column::Multiplier, Reason::BadValue, "it must be above 0"));
    }
    let location = Location {
        name: row.filled(Column::Name).map(str::to_owned),
        npi: row
            .parsed(Column::Npi, "an NPI of ten digits", |it| Provider::is_npi(it).then(|| it.to_owned()))?
            .or(own.npi),
        tin: Provider::tin(row.text(Column::Tin)),
        zip: row.parsed(Column::Zip, "a ZIP code", Provider::zip)?,
        position,
        attributes: items(Column::Attributes).map(str::to_lowercase).collect(),
        multiplier,
        ..own
    };
    let families = items(Column::Families).flat_map(str::split_whitespace).map(str::to_owned).collect();
    Ok(Listing { location, regions, place: row.parsed(Column::Place, "a place of service", Place::parse)?, families })
}

/// `skipped` is how many of the columns the layout leaves out.
fn geography(row: &Row<'_>, skipped: usize) -> Result<(Regions, Option<Position>), Fault> {
    let at = |column: Column| column as usize - skipped;
    let region = |level: Column| row.filled(at(level)).or(row.filled(at(Column::Region))).map(str::to_owned);
    let fault = |cause: String| row.fault(at(Column::Latitude), Reason::BadValue, cause);
    let position = match (row.real(at(Column::Latitude))?, row.real(at(Column::Longitude))?) {
        (Some(latitude), Some(longitude)) => {
            Some(Position::new(latitude, longitude).map_err(|it| fault(it.to_string()))?)
        }
        (None, None) => None,
        _ => return Err(fault("a position needs a latitude and a longitude".to_owned())),
    };
    Ok(([Column::Level1, Column::Level2, Column::Level3].map(region), position))
}
