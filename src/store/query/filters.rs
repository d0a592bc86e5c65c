//! SQL for filter trees.

use super::fields::{Row, typed};
use super::{Sql, all_of, any_of};
use crate::model::query::{Condition, Filter, Hop, Leaf, Operator};
use crate::model::schema::Kind;
use crate::store::codec::BRIEF_CHARS;

impl Sql<'_> {
    pub fn filter(&mut self, row: &Row, filter: &Filter) -> String {
        let mut each = |members: &[Filter]| members.iter().map(|member| self.filter(row, member)).collect::<Vec<_>>();
        match filter {
            Filter::All(members) => all_of(&each(members)),
            Filter::Any(members) => any_of(&each(members)),
            Filter::Condition(condition) => {
                let test = self.along(row, &condition.path.hops, condition, condition.operator);
                let can_seek = match &condition.path.leaf {
                    _ if !condition.path.hops.is_empty() => true,
                    Leaf::Attribute { attribute, .. } => attribute.has_index() && !condition.operator.is_substring(),
                    leaf => matches!(leaf, Leaf::Id),
                };
                // Lacking statistics, the planner guesses that hardly any row passes a test, and sorts them all rather
                // than read an index in order. Through coalesce it guesses one in two.
                if can_seek { test } else { format!("coalesce({test}, false)") }
            }
        }
    }

    fn along(&mut self, row: &Row, hops: &[Hop], condition: &Condition, operator: Operator) -> String {
        let Some((hop, rest)) = hops.split_first() else { return self.at_leaf(row, condition, operator) };
        // With no target, what lies beyond a to-one relationship is null, as is a to-many's id.
        let asks_for_absence = operator == Operator::IsNull
            && (!hop.relationship.many || (rest.is_empty() && matches!(condition.path.leaf, Leaf::Id)));
        let (negation, operator) = if asks_for_absence { ("NOT ", Operator::IsNotNull) } else { ("", operator) };
        // The planner would otherwise weigh every order of joining a long path, which can take seconds.
        let fence = if hops.len() < condition.path.hops.len() || self.aliases > 6 { " OFFSET 0" } else { "" };
        // A second copy of the view's row frees the subquery from this one, so that the planner can also
        // start at the targets. It cannot do that while the subquery reads this row's content.
        let can_invert = matches!(row, Row::Brief(_))
            && !asks_for_absence
            && !hop.relationship.pin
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
        if let Leaf::Attribute { attribute, .. } = leaf
            && (attribute.list || attribute.kind == Kind::Json)
        {
            let value = self.json_leaf(row, leaf, true).unwrap_or_default();
            return self.any_member(&value, attribute.kind, attribute.list, condition, operator);
        }
        let kind = leaf.kinds()[0];
        let operands = condition.operands.first().map_or(&[][..], |(_, operands)| operands);
        if let (Leaf::Id, Row::Brief(h) | Row::Bare(h)) = (leaf, row) {
            let test = self.compare("id", kind, operator, operands);
            return format!("{h}.resource IN (SELECT key FROM resources WHERE {test})");
        }
        // Against a shorter operand, a cut string compares as the whole one would.
        let whole = operator.is_substring() || operands.iter().any(|operand| operand.chars().count() >= BRIEF_CHARS);
        let value = self.leaf(row, leaf, kind, whole);
        self.compare(&value, kind, operator, operands)
    }

    /// A list, or a place inside `json`, where a single value counts as a list of one.
    fn any_member(
        &mut self,
        value: &str,
        kind: Kind,
        is_list: bool,
        condition: &Condition,
        operator: Operator,
    ) -> String {
        let member = self.alias();
        let members = if is_list { "'strict $[*]', '{}', true" } else { "'lax $[*]'" };
        let test = match operator {
            _ if !operator.is_null_test() => {
                let tests = (condition.operands.iter())
                    .map(|(kind, operands)| self.compare(&typed(&member, *kind), *kind, operator, operands));
                any_of(&tests.collect::<Vec<_>>())
            }
            _ if kind == Kind::Json => format!("{member} <> 'null'"),
            _ => format!("{} IS NOT NULL", typed(&member, kind)),
        };
        let negation = if operator == Operator::IsNull { "NOT " } else { "" };
        format!("{negation}EXISTS (SELECT FROM jsonb_path_query({value}, {members}) {member} WHERE {test})")
    }

    /// Binds a value as the text or number that `kind` is compared as.
    pub fn operand(&mut self, kind: Kind, value: &str) -> String {
        let placeholder = self.bind(value);
        if kind.compares_as_text() { placeholder } else { format!("{placeholder}::numeric") }
    }

    fn compare(&mut self, value: &str, kind: Kind, operator: Operator, operands: &[String]) -> String {
        let operand = |index: usize| operands.get(index).map_or("", String::as_str);
        let list = if kind.compares_as_text() { "" } else { "::numeric[]" };
        let symbol = Operator::NAMES.iter().find(|(_, known)| *known == operator).map_or("=", |(name, _)| name);
        match operator {
            Operator::IsNull | Operator::IsNotNull => format!("{value} {symbol}"),
            Operator::In => format!("{value} = ANY({}{list})", self.bind(operands)),
            Operator::NotIn => format!("{value} <> ALL({}{list})", self.bind(operands)),
            Operator::Between | Operator::NotBetween => {
                format!("{value} {symbol} {} AND {}", self.operand(kind, operand(0)), self.operand(kind, operand(1)))
            }
            Operator::StartsWith | Operator::Contains | Operator::EndsWith => {
                let literal = operand(0).replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_");
                let before = if operator == Operator::StartsWith { "" } else { "%" };
                let after = if operator == Operator::EndsWith { "" } else { "%" };
                let pattern = self.bind(format!("{before}{literal}{after}"));
                format!("({value} COLLATE \"{}\") ILIKE {pattern}", self.case_collation)
            }
            _ => format!("{value} {symbol} {}", self.operand(kind, operand(0))),
        }
    }
}
