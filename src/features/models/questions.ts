import { InputError } from '../../base/errors';
import type { Run } from '../../context/run';
import { count, listSome, shellWord } from '../../log/log';
import { labelOf } from '../../schema/schema';
import type { Mismatch } from './compare/mismatch';
import { familyOf, typeOf } from './compare/types';
import type { Comparison } from './comparison';
import type { Fill } from './write/change';

export interface Decisions {
  /** What the migration is to mend. */
  chosen: Mismatch[];
  /** What the person wants to keep for good, though no model has it. */
  kept: Mismatch[];
  /** The values for existing rows, keyed by `Table.column`. */
  fills: Map<string, Fill>;
}

/** Asks until the answer is one that `read` can use. */
export async function askUntil<T>(
  { ask, stop }: Run,
  question: string,
  read: (answer: string) => T | undefined,
): Promise<T> {
  for (;;) {
    const answer = await stop.unlessRequested(ask!(`${question} `));
    stop.throwIfRequested();
    if (answer === undefined) {
      throw new InputError('The input ended before an answer came.', 'Run it again. Nothing was written.');
    }
    const meaning = read(answer.trim());
    if (meaning !== undefined) return meaning;
  }
}

/**
 * Settles what to drop, and what to put in a new required column. The answers come from --drop and --fill, or else from
 * questions on the terminal.
 */
export async function decide(run: Run, open: Mismatch[], comparison: Comparison): Promise<Decisions> {
  const { drop = [], fill = [] } = run.settings;
  const decisions: Decisions = { chosen: [], kept: [], fills: givenFills(fill, open) };
  const removals = open.filter(({ drops }) => drops);
  const unknown = drop.find((name) => !/^(?:true|false)$/.test(name) && !removals.some(({ drops }) => drops === name));
  if (unknown) {
    const known = removals.map(({ drops }) => drops!);
    throw new InputError(
      `--drop ${unknown} names nothing that the models have lost.`,
      known.length ? `It takes: ${listSome(known)}.` : 'Leave it out.',
    );
  }

  const unanswered: Mismatch[] = [];
  for (const mismatch of open) {
    const { drops, subject, message, obstacle } = mismatch;
    const known = obstacle || drops ? undefined : (decisions.fills.get(subject) ?? obviousFill(mismatch, comparison));
    if (known) decisions.fills.set(subject, known);
    const isAsked =
      !obstacle &&
      (drops ? !drop.includes('true') && !drop.includes(drops) : needsFill(mismatch, comparison) && !known);

    if (isAsked && drops && drop.includes('false')) continue;
    if (!isAsked) decisions.chosen.push(mismatch);
    else if (!run.ask) unanswered.push(mismatch);
    else if (drops) {
      const read = (answer: string): Mismatch[] | undefined =>
        answer === 'drop' ? decisions.chosen : answer === 'keep' ? decisions.kept : undefined;
      (await askUntil(run, `${message} Type "drop" to drop it, or "keep" to accept it for good:`, read)).push(mismatch);
    } else {
      const question = `${subject} is required and has no constant default. What do the existing rows get? Type a value, or sql:EXPRESSION:`;
      decisions.fills.set(subject, await askUntil(run, question, (answer) => (answer ? fillOf(answer) : undefined)));
      decisions.chosen.push(mismatch);
    }
  }
  if (unanswered.length) throw refusal(run, unanswered, open);
  return decisions;
}

function fillOf(value: string | undefined): Fill {
  if (value === undefined) return { kind: 'nothing' };
  return value.startsWith('sql:')
    ? { kind: 'sql', sql: value.slice('sql:'.length) }
    : { kind: 'text', text: value === "''" ? '' : value };
}

function givenFills(given: string[], open: Mismatch[]): Map<string, Fill> {
  const columns = open
    .filter(({ rule, model }) => ['missing-column', 'missing-not-null'].includes(rule) && !model!.column!.isNullable)
    .map(({ subject }) => subject);
  return new Map(
    given.map((text) => {
      const [, subject = text, value] = /^(.*?)=(.*)$/s.exec(text) ?? [];
      if (columns.includes(subject)) return [subject, fillOf(value)];
      throw new InputError(
        `--fill ${subject} names no column that becomes required.`,
        columns.length ? `It takes: ${listSome(columns)}.` : 'Leave it out.',
      );
    }),
  );
}

/**
 * Whether a new required column needs a value for the existing rows. A default that was computed on import, such as
 * `new Date()`, does not count: the table built from the models has it, but it is never written into a migration.
 */
function needsFill({ rule, model }: Mismatch, { source }: Comparison): boolean {
  if (rule !== 'missing-column' || model!.column!.isNullable) return false;
  const { hasDefault, isGenerated } = model!.column!;
  return (!hasDefault && !isGenerated) || Boolean(source.columns.get(labelOf(model!))?.isComputed);
}

/** The fill that needs no question, because Sequelize would use it too: the model's default, or the current time. */
function obviousFill({ rule, model }: Mismatch, { source }: Comparison): Fill | undefined {
  const facts = model && source.columns.get(labelOf(model));
  if (!facts || (rule !== 'missing-column' && rule !== 'missing-not-null')) return undefined;
  if (facts.defaultSql) return { kind: 'sql', sql: facts.defaultSql };
  return rule === 'missing-column' && facts.isComputed && familyOf(typeOf(model)) === 'timestamp'
    ? { kind: 'now' }
    : undefined;
}

function refusal({ log }: Run, unanswered: Mismatch[], open: Mismatch[]): InputError {
  for (const { drops, subject, table, message, built, rule, value } of unanswered) {
    const isWhole = ['extra-table', 'extra-column', 'unfilled-column'].includes(rule);
    const heirs = open.filter((other) => {
      if (value !== undefined) return other.rule === 'missing-enum-value' && other.subject === subject;
      return (
        isWhole &&
        (built!.column ? other.rule === 'missing-column' && other.table === table : other.rule === 'missing-table')
      );
    });
    const newName = heirs.length === 1 ? (heirs[0]!.value ?? heirs[0]!.model!.bare) : 'NEW';
    const rename = heirs.length ? `If it was renamed, add --rename ${shellWord(`${drops}:${newName}`)}. ` : '';
    const remedy = drops
      ? `${rename}To ${isWhole ? 'drop it' : 'go ahead'}, add --drop ${shellWord(drops)}.`
      : `Add --fill ${shellWord(`${subject}=VALUE`)} for the rows that exist, or give the model a constant defaultValue.`;
    log.warn('question', drops ? message : `${subject} is new, is required and has no constant default.`, {
      object: drops ?? subject,
      remedy,
    });
  }
  const remedies = [
    unanswered.some(({ drops }) => drops) &&
      'Name each rename with --rename Table.old:new. Then --drop drops all the rest, and --no-drop leaves it. "lockstep check --accept", run before an edit, leaves what is old for good.',
    unanswered.some(({ drops }) => !drops) && 'Give each new required column --fill Table.column=VALUE.',
  ];
  const names = listSome(unanswered.map(({ drops, subject }) => drops ?? subject));
  return new InputError(
    `Nothing was written, since ${count(unanswered.length, 'change')} cannot be guessed: ${names}.`,
    remedies.filter(Boolean).join(' '),
  );
}
