import { groupBy } from '../../base/group-by';
import { LockstepError } from '../../base/errors';
import { count } from '../../log/log';

export type Severity = 'error' | 'warning' | 'note';

const GRAVEST_FIRST: Severity[] = ['error', 'warning', 'note'];

/** Something that `rehearse` or `check` has to say. */
export interface Finding<Rule extends string = string> {
  rule: Rule;
  severity: Severity;
  object: string;
  message: string;
  /** The safe way to do it. */
  remedy: string;
  /** Whether the migration accepts this rule, with a `lockstep:accept` directive. */
  accepted?: boolean;
}

export class FindingsError extends LockstepError {
  readonly exitCode = 8;
}

/** Groups the findings by rule and severity, with the gravest group first. */
export function grouped<F extends Finding>(findings: F[]): [F, ...F[]][] {
  const sorted = findings.toSorted((a, b) => rankOf(a) - rankOf(b));
  return [...groupBy(sorted, ({ rule, severity }) => `${rule} ${severity}`).values()];
}

export function rankOf({ severity, accepted }: Finding): number {
  return accepted ? GRAVEST_FIRST.length : GRAVEST_FIRST.indexOf(severity);
}

export function isFatal({ severity, accepted }: Finding, failOn: Severity): boolean {
  return !accepted && (severity === 'error' || severity === failOn);
}

/** Such as "1 error, 0 warnings, 2 notes". */
export function countBySeverity(findings: Finding[]): string {
  const numberOf = (severity: Severity): number => findings.filter((each) => each.severity === severity).length;
  return GRAVEST_FIRST.map((severity) => count(numberOf(severity), severity)).join(', ');
}
