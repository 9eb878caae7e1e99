import type { Schema, Schemas } from '../../../schema/schema';
import { type Finding, finding, type Rule } from '../findings/findings';
import { type Act, does } from '../statements/part';
import type { Transcript } from '../statements/transcript';

interface SideEffect {
  act: Act;
  rule?: Rule;
  effect: string;
  remedy?: string;
}

const CODE_FIRST = 'First deploy code that works either way.';
const SIDE_EFFECTS: SideEffect[] = [
  { act: 'drop-database', rule: 'data-loss', effect: 'drops a database', remedy: 'Back it up, and drop it by hand.' },
  {
    act: 'drop-versioning',
    rule: 'data-loss',
    effect: "deletes a table's history",
    remedy: 'Copy the old rows first, with SELECT … FOR SYSTEM_TIME ALL.',
  },
  {
    act: 'set-sequence',
    effect: 'may make a sequence repeat its values, or run out of them',
    remedy: 'Set it from the rows, as in SELECT setval(…, max(id)) FROM the table.',
  },
  // This is for MySQL, whose catalog shows a user only its own rights. On PostgreSQL, rights are among an object's
  // `traits`, which `lostDependencies` compares.
  { act: 'revoke', effect: 'takes away a right that running code may need' },
  { act: 'set-for-others', effect: "changes a setting or a login for others' sessions too" },
];

/**
 * Finds the effects that only the statements show, since the snapshot of the schema leaves them out. A statement on an
 * object that production does not have yet is not reported.
 */
export function sideEffects({ released, before, after }: Schemas, { parts }: Transcript): Finding[] {
  const made = parts.flatMap((part) => (does(part, 'make-login-or-database') ? part.subject!.toLowerCase() : []));
  const isNew = (name: string): boolean => !has(released, name) && (has(before, name) || has(after, name));

  const findings = parts.flatMap((part) => {
    const found = SIDE_EFFECTS.find(({ act }) => does(part, act));
    const { subject = '', mentions = [] } = part;
    const name = subject.toLowerCase();
    if (!found || isNew(name) || [name, ...mentions].some((one) => made.includes(one))) return [];
    const { rule = 'may-break-code', effect, remedy = CODE_FIRST } = found;
    // A DO block may build the name at run time. The subject is then only a placeholder, and is not shown.
    const known = /[^\W_]/.test(subject) ? subject : '';
    return finding(rule, known || 'the server', `A statement${known && ` on ${known}`} ${effect}.`, remedy);
  });
  return [...new Map(findings.map((each) => [each.message, each])).values()];
}

function has(schema: Schema, wanted: string): boolean {
  return [...schema.values()].some(({ kind, parent, name }) =>
    // The sequence that a column owns is not in the snapshot, so it is recognised by its name: table_column_seq.
    kind === 'column' ? wanted === `${bareOf(parent!)}_${bareOf(name)}_seq` : !parent && wanted === bareOf(name),
  );
}

function bareOf(name: string): string {
  return name.replace(/^[^(]*\.|"|\(.*/g, '').toLowerCase();
}
