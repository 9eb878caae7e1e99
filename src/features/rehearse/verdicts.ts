import { count } from '../../log/log';
import { type Finding, grouped, type Severity } from './findings/findings';
import type { Trial } from './trial';

/** One file's place in the result. */
export interface Verdict {
  name: string;
  /** A "merged" one is not rehearsed. */
  state: 'merged' | 'not judged' | 'failed' | 'judged';
  findings: Finding[];
  trial?: Trial;
}

export function openFindings({ findings }: Verdict): Finding[] {
  return findings.filter(({ accepted }) => !accepted);
}

export function passes(verdicts: Verdict[], failOn: Severity): boolean {
  const isFatal = ({ severity }: Finding): boolean => severity === 'error' || severity === failOn;
  return verdicts.every(
    (verdict) => ['merged', 'judged'].includes(verdict.state) && !openFindings(verdict).some(isFatal),
  );
}

/** A rule counts once in each file. */
export function tally(verdicts: Verdict[]): string {
  const severities = verdicts.flatMap((verdict) => grouped(openFindings(verdict))).map(([{ severity }]) => severity);
  const counts = ['error', 'warning', 'note'].map((severity) =>
    count(severities.filter((each) => each === severity).length, severity),
  );
  const numberOf = (state: Verdict['state']): number => verdicts.filter((verdict) => verdict.state === state).length;
  const rest = (['failed', 'not judged'] as const).filter(numberOf).map((state) => `; ${numberOf(state)} ${state}`);
  return `Rehearsed ${count(numberOf('judged'), 'migration')}: ${counts.join(', ')}${rest.join('')}`;
}

export function describeLocks({ locks }: Trial): string[] {
  return Object.entries(locks).map(([table, mode]) => `${table} (${mode.replace(/Lock$/, '')})`);
}
