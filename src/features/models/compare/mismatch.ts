import type { SchemaObject } from '../../../schema/schema';
import type { Finding } from '../../findings/finding';

const WRITE_IT = 'Write the migration with "lockstep create NAME --from-models", or correct the model.';
const CORRECT_IT = 'Correct the model, or first add what it needs in a migration.';

/** What to do about each rule of `check`. */
export const REMEDIES = {
  'missing-table': WRITE_IT,
  'missing-column': WRITE_IT,
  'missing-enum-value': WRITE_IT,
  'other-type': WRITE_IT,
  'shorter-column': WRITE_IT,
  'unfilled-column': 'Add it to the model, or give it a default or drop it in a migration.',
  'missing-counter': 'Give it a counter in a migration, or take autoIncrement out of the model.',
  'missing-unique-key': WRITE_IT,
  'missing-index': WRITE_IT,
  'missing-foreign-key': WRITE_IT,
  'other-on-delete': WRITE_IT,
  'missing-not-null': WRITE_IT,
  'extra-not-null': WRITE_IT,
  unbuildable: CORRECT_IT,
};

/** `check` never reports these, but `create --from-models` mends them unless they are accepted. */
type QuietRule =
  | 'other-default'
  | 'other-comment'
  | 'other-on-update'
  | 'extra-table'
  | 'extra-column'
  | 'extra-enum-value'
  | 'extra-default'
  | 'extra-index'
  | 'extra-foreign-key';

/** One way in which the models differ from what the migrations build. */
export interface Mismatch {
  rule: keyof typeof REMEDIES | QuietRule;
  /** It is absent if the mismatch breaks no query, and `check` then does not report it. */
  severity?: 'error' | 'warning';
  /** The table's name as a person would write it. `subject` is the same, or `Table.column` for a column. */
  table: string;
  subject: string;
  /**
   * Distinguishes this mismatch from others with the same rule and subject. It is part of the line in the file of
   * accepted differences, so that accepting one difference does not hide a later one.
   */
  detail?: string;
  message: string;
  /** The object as the models have it, and as the migrations build it. */
  model?: SchemaObject;
  built?: SchemaObject;
  /** The enum value that it is about. */
  value?: string;
  /** Set if mending the mismatch drops something. It is the name by which --drop confirms that. */
  drops?: string;
  /** Why no migration can be written for it. */
  obstacle?: string;
}

/** Its line in the file of accepted differences. */
export function entryOf({ subject, rule, detail }: Mismatch): string {
  return `${subject}: ${rule}${detail ? ` ${detail}` : ''}`.replace(/\s+/g, ' ').trim();
}

export function findingOf({ rule, severity, subject, message, obstacle }: Mismatch): Finding {
  const usual = REMEDIES[rule as keyof typeof REMEDIES];
  const remedy = obstacle && usual === WRITE_IT ? 'Write the migration by hand, or correct the model.' : usual;
  return { rule, severity: severity!, object: subject, message, remedy };
}
