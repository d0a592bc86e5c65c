//! GeoJSON geometries and boxes. As in GeoJSON, lines are straight in longitude and latitude.

use geo::{BoundingRect, Coord, Geometry, Intersects, LineString, MapCoords, Polygon, Rect};
use serde_json::Value;

use crate::error::not_one_of;

/// Comparing two geometries can take the product of their sizes.
pub const MOST_POSITIONS: usize = 10_000;
const KINDS: [&str; 7] = [
    "Point",
    "MultiPoint",
    "LineString",
    "MultiLineString",
    "Polygon",
    "MultiPolygon",
    "GeometryCollection",
];

/// West, south, east and north, with west never past east.
pub type Envelope = [f64; 4];

/// A `bbox`. Its west is past its east if it crosses the antimeridian.
#[derive(Debug, Clone, Copy)]
pub struct Bbox {
    sides: [f64; 4],
    pub heights: Option<[f64; 2]>,
}

/// A geometry as its points, lines and polygons.
#[derive(Debug, Default)]
pub struct Shape(Vec<Geometry>);

fn check_range(longitude: f64, latitude: f64) -> Result<(), String> {
    match longitude.abs() <= 180.0 && latitude.abs() <= 90.0 {
        true => Ok(()),
        false => Err(format!(
            "[{longitude}, {latitude}] is not a longitude from -180 to 180 and then a latitude from -90 to 90"
        )),
    }
}

fn numbers(value: &Value) -> Option<Vec<f64>> {
    value
        .as_array()
        .filter(|it| it.len() < 10)?
        .iter()
        .map(Value::as_f64)
        .collect()
}

impl Bbox {
    pub fn parse(value: &Value) -> Result<Self, String> {
        let (sides, heights) = match numbers(value).unwrap_or_default()[..] {
            [west, south, east, north] => ([west, south, east, north], None),
            [west, south, low, east, north, high] => {
                ([west, south, east, north], Some([low, high]))
            }
            _ => return Err("a box is a list of 4 or 6 numbers".into()),
        };
        check_range(sides[0], sides[1]).and(check_range(sides[2], sides[3]))?;
        match heights {
            _ if sides[1] > sides[3] => Err("its south is north of its north".into()),
            Some([low, high]) if low > high => Err("its bottom is above its top".into()),
            _ => Ok(Self { sides, heights }),
        }
    }

    fn crosses_antimeridian(self) -> bool {
        self.sides[0] > self.sides[2]
    }

    pub fn shape(self) -> Shape {
        let [west, south, east, north] = self.sides;
        let part = |west, east| Rect::new((west, south), (east, north)).to_polygon().into();
        Shape(match self.crosses_antimeridian() {
            true => vec![part(west, 180.0), part(-180.0, east)],
            false => vec![part(west, east)],
        })
    }
}

/// Counts the positions as it reads, so that a huge geometry is refused early.
#[derive(Default)]
struct Parser {
    parts: Vec<Geometry>,
    positions: usize,
}

fn items(value: &Value) -> Result<&Vec<Value>, String> {
    value
        .as_array()
        .ok_or_else(|| "its coordinates are missing, or not nested as its type needs".into())
}

impl Parser {
    fn position(&mut self, value: &Value) -> Result<Coord, String> {
        self.positions += 1;
        match numbers(value).unwrap_or_default()[..] {
            _ if self.positions > MOST_POSITIONS => {
                Err(format!("it has more than {MOST_POSITIONS} positions"))
            }
            [x, y] | [x, y, _] | [x, y, _, _] => check_range(x, y).map(|()| Coord { x, y }),
            _ => Err("a position is a list of 2 or 3 numbers".into()),
        }
    }

    fn line(&mut self, value: &Value) -> Result<LineString, String> {
        let line: LineString = items(value)?
            .iter()
            .map(|it| self.position(it))
            .collect::<Result<_, _>>()?;
        Some(line)
            .filter(|it| it.0.len() >= 2)
            .ok_or_else(|| "a line has at least 2 positions".into())
    }

    fn ring(&mut self, value: &Value) -> Result<LineString, String> {
        let ring = Some(self.line(value)?).filter(|it| it.0.len() >= 4 && it.is_closed());
        ring.ok_or_else(|| {
            "a polygon's ring has at least 4 positions, and ends where it starts".into()
        })
    }

    fn part(&mut self, kind: &str, value: &Value) -> Result<(), String> {
        let part = match kind {
            "Point" => Geometry::Point(self.position(value)?.into()),
            "LineString" => self.line(value)?.into(),
            _ => {
                let mut rings = items(value)?.iter().map(|it| self.ring(it));
                let outer = rings.next().ok_or("a polygon has at least one ring")??;
                Polygon::new(outer, rings.collect::<Result<_, _>>()?).into()
            }
        };
        self.parts.push(part);
        Ok(())
    }

    fn geometry(&mut self, value: &Value) -> Result<(), String> {
        let kind = value["type"]
            .as_str()
            .ok_or("a geometry is an object with a type")?;
        match kind.strip_prefix("Multi") {
            _ if !KINDS.contains(&kind) => Err(not_one_of("geometry type", kind, &KINDS)
                .trim_end_matches('.')
                .into()),
            Some(kind) => items(&value["coordinates"])?
                .iter()
                .try_for_each(|it| self.part(kind, it)),
            None if kind == "GeometryCollection" => {
                let members = value["geometries"]
                    .as_array()
                    .ok_or("it has no list of geometries")?;
                members.iter().try_for_each(|it| self.geometry(it))
            }
            None => self.part(kind, &value["coordinates"]),
        }
    }
}

fn union(envelopes: impl Iterator<Item = Envelope>) -> Option<Envelope> {
    envelopes.reduce(|a, b| {
        [
            a[0].min(b[0]),
            a[1].min(b[1]),
            a[2].max(b[2]),
            a[3].max(b[3]),
        ]
    })
}

impl Shape {
    /// The error is a clause that says why the value is no geometry.
    pub fn parse(value: &Value) -> Result<Self, String> {
        let mut parser = Parser::default();
        parser.geometry(value).map(|()| Self(parser.parts))
    }

    /// A geometry should be cut at the antimeridian, but not all are. If `bbox` says that this one
    /// crosses it, it is joined there, and laid over the map's edge on both sides.
    pub fn within(self, bbox: Option<Bbox>) -> Self {
        let Some(Bbox { sides, .. }) = bbox.filter(|it| it.crosses_antimeridian()) else {
            return self;
        };
        let gap = f64::midpoint(sides[0], sides[2]);
        let moved = |part: &Geometry, [left, right]: [f64; 2]| {
            part.map_coords(move |Coord { x, y }| Coord {
                x: x + if x < gap { left } else { right },
                y,
            })
        };
        Self(
            self.0
                .iter()
                .flat_map(|part| [moved(part, [360.0, 0.0]), moved(part, [0.0, -360.0])])
                .collect(),
        )
    }

    fn each_envelope(&self) -> impl Iterator<Item = Envelope> {
        let boxes = self.0.iter().filter_map(BoundingRect::bounding_rect);
        boxes.map(|it| [it.min().x, it.min().y, it.max().x, it.max().y])
    }

    pub fn envelope(&self) -> Option<Envelope> {
        union(self.each_envelope())
    }

    /// A few boxes that cover it: one for the parts that start in each hemisphere, so that a shape
    /// that is cut at the antimeridian does not span the world.
    pub fn envelopes(&self) -> Vec<Envelope> {
        let side = |is_western: bool| {
            union(
                self.each_envelope()
                    .filter(move |it| (it[0] < 0.0) == is_western),
            )
        };
        [true, false].into_iter().filter_map(side).collect()
    }

    /// Touching counts.
    pub fn intersects(&self, other: &Self) -> bool {
        let boxes = Vec::from_iter(other.0.iter().map(BoundingRect::bounding_rect));
        self.0.iter().any(|own| {
            let near = own.bounding_rect();
            (other.0.iter().zip(&boxes)).any(|(part, rect)| {
                near.zip(*rect).is_some_and(|(a, b)| a.intersects(&b)) && own.intersects(part)
            })
        })
    }
}
