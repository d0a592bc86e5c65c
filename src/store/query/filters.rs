//! SQL for filter trees.

use super::fields::{Row, Use, typed};
use super::{Sql, all_of, any_of};
use crate::model::query::{CommaId, Condition, Filter, Hop, Leaf, Operator};
use crate::model::schema::Kind;
use crate::store::codec::BRIEF_CHARS;

impl Sql<'_> {
    pub fn filter(&mut self, row: &Row, filter: &Filter) -> String {
        let mut each = |members: &[Filter]| {
            members
                .iter()
                .map(|member| self.filter(row, member))
                .collect::<Vec<_>>()
        };
        match filter {
            Filter::All(members) => all_of(&each(members)),
            Filter::Any(members) => any_of(&each(members)),
            Filter::Not(member) => format!("({}) IS NOT TRUE", self.filter(row, member)),
            Filter::Window(window) => self.in_window(row.alias(), window),
            Filter::Condition(condition) => {
                let test = self.along(row, &condition.path.hops, condition, condition.operator);
                let can_seek = match &condition.path.leaf {
                    _ if !condition.path.hops.is_empty() => true,
                    Leaf::Attribute { attribute, .. } => {
                        attribute.has_index() && !condition.operator.is_substring()
                    }
                    leaf => matches!(leaf, Leaf::Id),
                };
                // Lacking statistics, the planner guesses that hardly any row passes a test, and
                // sorts them all rather than read an index in order. Through coalesce it guesses
                // one in two.
                if can_seek {
                    test
                } else {
                    format!("coalesce({test}, false)")
                }
            }
        }
    }

    fn along(
        &mut self,
        row: &Row,
        hops: &[Hop],
        condition: &Condition,
        operator: Operator,
    ) -> String {
        let Some((hop, rest)) = hops.split_first() else {
            return self.at_leaf(row, condition, operator);
        };
        let row = if hop.relationship.localized {
            row
        } else {
            row.shared()
        };
        // With no target, what lies beyond a to-one relationship is null, as is a to-many's id.
        let asks_for_absence = operator == Operator::IsNull
            && (!hop.relationship.many
                || (rest.is_empty() && matches!(condition.path.leaf, Leaf::Id)));
        let (negation, operator) = if asks_for_absence {
            ("NOT ", Operator::IsNotNull)
        } else {
            ("", operator)
        };
        let all_hops = &condition.path.hops;
        let taken = all_hops.len() - hops.len();
        if matches!(row, Row::Brief(_))
            && taken > 0
            && all_hops.iter().any(|hop| hop.relationship.many)
        {
            // Many rows can lead to this one. Finding all that match, once, keeps the hops' costs
            // from multiplying.
            let near = self.view_rows(&all_hops[taken - 1].targets);
            let join = self.follow(&near.row, hop);
            let test = self.along(&join.row, rest, condition, operator);
            let matching = format!(
                "SELECT DISTINCT {}.resource FROM {}, {} WHERE {} AND {} AND {test}",
                near.row.alias(),
                near.from,
                join.from,
                near.condition,
                join.condition
            );
            // In this form PostgreSQL hashes the set, and does not weigh it against the outer
            // joins.
            return format!(
                "{negation}coalesce({}.resource IN (SELECT unnest(ARRAY({matching}))), false)",
                row.alias()
            );
        }
        // The planner would otherwise weigh every order of joining a long path, which can take
        // seconds.
        let fence = if hops.len() < condition.path.hops.len() || self.aliases > 6 {
            " OFFSET 0"
        } else {
            ""
        };
        // A second copy of the view's row frees the subquery from this one, so that the planner can
        // also start at the targets. It cannot do that while the subquery reads this row's content.
        let can_invert = matches!(row, Row::Brief(_))
            && !asks_for_absence
            && !hop.relationship.pin
            && !hop.relationship.localized
            && hop.relationship.inverse.is_none();
        let copy = (can_invert && fence.is_empty()).then(|| self.view_rows(&self.view.all_types()));
        let join = self.follow(copy.as_ref().map_or(row, |copy| &copy.row), hop);
        let test = self.along(&join.row, rest, condition, operator);
        let (from, matches) = (join.from, format!("{} AND {test}", join.condition));
        match copy {
            Some(copy) => format!(
                "{}.resource IN (SELECT {}.resource FROM {}, {from} WHERE {} AND {matches})",
                row.alias(),
                copy.row.alias(),
                copy.from,
                copy.condition
            ),
            None => format!("{negation}EXISTS (SELECT FROM {from} WHERE {matches}{fence})"),
        }
    }

    fn at_leaf(&mut self, row: &Row, condition: &Condition, operator: Operator) -> String {
        let leaf = &condition.path.leaf;
        if let Leaf::Attribute {
            attribute,
            only_on,
            json_path,
        } = leaf
            && (attribute.list || attribute.kind.is_structured())
        {
            let whole = Leaf::Attribute {
                attribute,
                only_on: only_on.clone(),
                json_path: Vec::new(),
            };
            let value = self.json_leaf(row, &whole, true).unwrap_or_default();
            let members = match attribute.kind {
                Kind::Json | Kind::File => self.values_at(value, json_path),
                _ => format!("jsonb_path_query({value}, 'strict $[*]', '{{}}', true)"),
            };
            return self.any_member(&members, attribute.kind, condition, operator);
        }
        let kind = leaf.kinds()[0];
        let operands = condition
            .operands
            .first()
            .map_or(&[][..], |(_, operands)| operands);
        if let (Leaf::Id, Row::Brief(h) | Row::Bare(h)) = (leaf, row.shared()) {
            let test = match &condition.comma_id {
                Some(comma_id) => self.compare_ids(comma_id, operator, operands),
                None => self.compare("id", kind, operator, operands),
            };
            return format!("{h}.resource IN (SELECT key FROM resources WHERE {test})");
        }
        if let Some(comma_id) = &condition.comma_id {
            let ids = [operands, std::slice::from_ref(&comma_id.id)].concat();
            return self.compare(&format!("{}.id", row.alias()), kind, operator, &ids);
        }
        // Against a shorter operand, a cut string compares as the whole one would.
        let is_whole = operator.is_substring()
            || operands
                .iter()
                .any(|operand| operand.chars().count() >= BRIEF_CHARS);
        let value = self.leaf(
            row,
            leaf,
            kind,
            Use {
                is_whole,
                is_ordered: operator.is_range(),
            },
        );
        self.compare(&value, kind, operator, operands)
    }

    /// Tests `id` against the whole value if the view shows a resource with that id, else against
    /// its parts.
    fn compare_ids(&mut self, whole: &CommaId, operator: Operator, parts: &[String]) -> String {
        let (id, parts, rows) = (
            self.bind(&whole.id),
            self.bind(parts),
            self.view_rows(&whole.types),
        );
        let is_whole = format!(
            "EXISTS (SELECT FROM {} WHERE {}.resource IN (SELECT key FROM resources
             WHERE id = {id}) AND {})",
            rows.from,
            rows.row.alias(),
            rows.condition
        );
        let test = if operator == Operator::NotIn {
            "<> ALL"
        } else {
            "= ANY"
        };
        format!("id {test} (CASE WHEN {is_whole} THEN ARRAY[{id}] ELSE {parts} END)")
    }

    /// The start of a FROM list whose last item, yet to be named, gives every value at a path
    /// inside `json`.
    ///
    /// A number picks one item of an array. Any other key looks into each item, and so does the end
    /// of the path.
    fn values_at(&mut self, mut value: String, path: &[String]) -> String {
        let is_index = |key: &String| key.parse::<i32>().is_ok();
        let mut from = String::new();
        for keys in path.chunk_by(|one, other| is_index(one) == is_index(other)) {
            if is_index(&keys[0]) {
                value = format!("({value} #> {})", self.bind(keys));
                continue;
            }
            let steps: String = keys
                .iter()
                .map(|key| format!("[*][*].{}", serde_json::json!(key)))
                .collect();
            let found = self.alias();
            from += &format!(
                "jsonb_path_query({value}, {}::jsonpath) {found}, ",
                self.bind(format!("lax ${steps}"))
            );
            value = found;
        }
        format!("{from}jsonb_path_query({value}, 'lax $[*]')")
    }

    /// Whether any of the `members`, which ends in a function that returns jsonb values, passes.
    fn any_member(
        &mut self,
        members: &str,
        kind: Kind,
        condition: &Condition,
        operator: Operator,
    ) -> String {
        let (member, collation) = (self.alias(), self.view.schema.collation_name());
        let test = match operator {
            _ if !operator.is_null_test() => {
                let tests = (condition.operands.iter()).map(|(kind, operands)| {
                    self.compare(&typed(&member, *kind, collation), *kind, operator, operands)
                });
                any_of(&tests.collect::<Vec<_>>())
            }
            _ if kind.is_structured() => format!("{member} <> 'null'"),
            _ => format!("{} IS NOT NULL", typed(&member, kind, collation)),
        };
        let negation = if operator == Operator::IsNull {
            "NOT "
        } else {
            ""
        };
        format!("{negation}EXISTS (SELECT FROM {members} {member} WHERE {test})")
    }

    /// Binds a value as the text or number that `kind` is compared as.
    pub fn operand(&mut self, kind: Kind, value: &str) -> String {
        let placeholder = self.bind(value);
        if kind.compares_as_text() {
            placeholder
        } else {
            format!("{placeholder}::numeric")
        }
    }

    fn compare(
        &mut self,
        value: &str,
        kind: Kind,
        operator: Operator,
        operands: &[String],
    ) -> String {
        let operand = |index: usize| operands.get(index).map_or("", String::as_str);
        let list = if kind.compares_as_text() {
            ""
        } else {
            "::numeric[]"
        };
        let symbol = Operator::NAMES
            .iter()
            .find(|(_, known)| *known == operator)
            .map_or("=", |(name, _)| name);
        match operator {
            Operator::IsNull | Operator::IsNotNull => format!("{value} {symbol}"),
            Operator::In => format!("{value} = ANY({}{list})", self.bind(operands)),
            Operator::NotIn => format!("{value} <> ALL({}{list})", self.bind(operands)),
            Operator::Between | Operator::NotBetween => {
                format!(
                    "{value} {symbol} {} AND {}",
                    self.operand(kind, operand(0)),
                    self.operand(kind, operand(1))
                )
            }
            Operator::StartsWith | Operator::Contains | Operator::EndsWith => {
                let literal = operand(0)
                    .replace('\\', "\\\\")
                    .replace('%', "\\%")
                    .replace('_', "\\_");
                let before = if operator == Operator::StartsWith {
                    ""
                } else {
                    "%"
                };
                let after = if operator == Operator::EndsWith {
                    ""
                } else {
                    "%"
                };
                let pattern = self.bind(format!("{before}{literal}{after}"));
                let folded =
                    |text: &str| format!("fold_case({text} COLLATE \"{}\")", self.case_collation);
                format!(
                    "({} COLLATE \"C\") LIKE (SELECT {})",
                    folded(value),
                    folded(&pattern)
                )
            }
            Operator::Within => {
                // The outer bounds let an index seek.
                let bounds = self.compare(value, kind, Operator::Between, operands);
                format!(
                    "({bounds} AND {value} <@ {}::nummultirange)",
                    self.bind(operand(2))
                )
            }
            Operator::Outside => {
                format!("NOT ({value} <@ {}::nummultirange)", self.bind(operand(2)))
            }
            _ => format!("{value} {symbol} {}", self.operand(kind, operand(0))),
        }
    }
}
