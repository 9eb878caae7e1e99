import type { Fields, Log } from '../../log/log';
import { type Finding, grouped } from './finding';

const LEVELS = { error: 'error', warning: 'warn', note: 'info' } as const;

/**
 * An event for each object. The first of a rule lists them all, and a terminal shows only that one.
 * @param about names the file or the table that they are all about.
 */
export function logFindings(log: Log, findings: Finding[], about: Fields): void {
  for (const group of grouped(findings)) {
    for (const [at, { rule, severity, object, message, remedy, accepted }] of group.entries()) {
      const place = at === 0 ? { objects: group.map((each) => each.object) } : { repeats: true };
      const fields = { rule, severity, ...about, object, ...place };
      if (accepted) log.info('finding.accepted', `Accepted: ${rule}: ${message}`, fields);
      else log[LEVELS[severity]]('finding', `${rule}: ${message}`, { ...fields, remedy });
    }
  }
}
