import type { Dialect } from '../../../base/dialect';
import { walkSql } from '../../../sql/tokens';
import { type Finding, finding, type Rule } from '../findings/findings';
import type { Schema, Schemas } from '../catalog/schema';
import type { Transcript } from '../statements/transcript';

interface SideEffect {
  /** Of a statement's code. */
  pattern: RegExp;
  dialect?: Dialect;
  rule?: Rule;
  does: string;
  remedy?: string;
}

const CODE_FIRST = 'First deploy code that works either way.';
const SIDE_EFFECTS: SideEffect[] = [
  {
    pattern: /^drop database\b/,
    rule: 'data-loss',
    does: 'drops a database',
    remedy: 'Back it up, and drop it by hand.',
  },
  {
    pattern: /^alter table .*\bdrop system versioning\b/,
    rule: 'data-loss',
    does: "deletes a table's history",
    remedy: 'Copy the old rows first, with SELECT … FOR SYSTEM_TIME ALL.',
  },
  {
    pattern:
      /^alter sequence .*\b(?:restart|increment|(?<!no )(?:maxvalue|cycle))\b|^alter table .*\brestart(?: with)?(?: \d+)?$|^select (?:pg_catalog\.)?setval ?\([^,]*, ?\d/,
    does: 'may make a sequence repeat its values, or run out of them',
    remedy: 'Set it from the rows, as in SELECT setval(…, max(id)) FROM the table.',
  },
  // PostgreSQL's rights are among the traits, and MySQL shows a user only its own.
  { pattern: /^revoke\b/, dialect: 'mysql', does: 'takes away a right that running code may need' },
  {
    pattern:
      /^alter (?:system|(?:role|user|database) .*\b(?:(?<!character )(?:re)?set|rename|no\w+|connection limit|password|identified|account lock))\b|^set (?:global|persist)\b/,
    does: "changes a setting or a login for others' sessions too",
  },
];

const WORD = /[\w$%\x80-\uffff]+|\./g;
// In a statement's words: the name after ON, or else after the kind of thing. Its schema is left out.
const SUBJECT =
  /^(?:revoke .*?\bon(?: table| function| procedure)?|\w+ \w+(?: if(?: not)? exists)?(?: only)?) (?:\S+ \. )?(\S+)/i;
const MADE = /^create\s+(?:role|user|database)\s+(?:if\s+not\s+exists\s+)?['"`]?([\w$]+)/i;
const SEQUENCE_SET = /\bsetval ?\([^']*'(?:[^'.]*\.)?"?([^'"]+)/i;

/** What only the statements show, as the schema's description leaves it out. Nothing counts for what is new. */
export function sideEffects({ released, before, after }: Schemas, { statements, dialect }: Transcript): Finding[] {
  const made = statements.flatMap(({ text }) => MADE.exec(text)?.[1]?.toLowerCase() ?? []);
  const isNew = (name: string): boolean => !has(released, name) && (has(before, name) || has(after, name));

  const findings = statements.flatMap(({ code, text }) => {
    const effect = SIDE_EFFECTS.find((each) => each.pattern.test(code) && (each.dialect ?? dialect) === dialect);
    if (!effect) return [];
    const [, found = ''] =
      SEQUENCE_SET.exec(text) ?? SUBJECT.exec([...walkSql(text, dialect, WORD, 'name')].join(' ')) ?? [];
    if (
      isNew(found.toLowerCase()) ||
      text
        .toLowerCase()
        .match(WORD)!
        .some((word) => made.includes(word))
    ) {
      return [];
    }
    const { rule = 'may-break-code', does, remedy = CODE_FIRST } = effect;
    // A block may put the name in later, and a setting has none.
    const subject = /%/.test(found) || /^(?:alter system|set)\b/.test(code) ? '' : found;
    return finding(rule, subject || 'the server', `A statement${subject && ` on ${subject}`} ${does}.`, remedy);
  });
  return [...new Map(findings.map((each) => [each.message, each])).values()];
}

function has(schema: Schema, wanted: string): boolean {
  return [...schema.values()].some(({ kind, parent, name }) =>
    // A column's own sequence is not listed, and is named after it.
    kind === 'column' ? wanted === `${bareOf(parent!)}_${bareOf(name)}_seq` : !parent && wanted === bareOf(name),
  );
}

function bareOf(name: string): string {
  return name.replace(/^[^(]*\.|"|\(.*/g, '').toLowerCase();
}
