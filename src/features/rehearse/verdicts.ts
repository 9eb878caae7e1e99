import { count } from '../../log/log';
import { countBySeverity, grouped, isFatal, type Severity } from '../findings/finding';
import type { Finding } from './findings/findings';
import type { Trial } from './trial';

/** One file's place in the result. */
export interface Verdict {
  name: string;
  /** A "merged" file is on the main branch already, and is not rehearsed. It is listed because it was changed. */
  state: 'merged' | 'not judged' | 'failed' | 'judged';
  findings: Finding[];
  trial?: Trial;
}

function openFindings({ findings }: Verdict): Finding[] {
  return findings.filter(({ accepted }) => !accepted);
}

export function passes(verdicts: Verdict[], failOn: Severity): boolean {
  return verdicts.every(
    (verdict) =>
      ['merged', 'judged'].includes(verdict.state) && !verdict.findings.some((each) => isFatal(each, failOn)),
  );
}

/** The summary line. Several findings of one rule and severity in one file count as one. */
export function tally(verdicts: Verdict[]): string {
  const counts = countBySeverity(verdicts.flatMap((verdict) => grouped(openFindings(verdict))).map(([first]) => first));
  const numberOf = (state: Verdict['state']): number => verdicts.filter((verdict) => verdict.state === state).length;
  const rest = (['failed', 'not judged'] as const).filter(numberOf).map((state) => `; ${numberOf(state)} ${state}`);
  return `Rehearsed ${count(numberOf('judged'), 'migration')}: ${counts}${rest.join('')}`;
}

export function describeLocks({ locks }: Trial): string[] {
  return Object.entries(locks).map(([table, mode]) => `${table} (${mode.replace(/Lock$/, '')})`);
}
