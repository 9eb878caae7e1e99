import type { Dialect } from '../../base/dialect';
import type { Statement } from '../../sql/statement';
import { conditionsOf, textOf } from './conditions';

// The present, written in any time zone, is within this much of the clock. A time that is further off is taken for a
// constant of the author's, and must be the same in a resume.
const NEAR_MS = 26 * 60 * 60 * 1000;
const TIME = /\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,3})?|(?<!\d)1\d{9}(?:\d{3})?(?!\d)/g;
const CALENDAR = /\b(?:(?:current|utc)_date\b|(?:curdate|age|timeofday) ?\()|'(?:now|today|yesterday|tomorrow)'/i;
const CLOCK =
  /\b(?:(?:now|sysdate|curtime|(?:unix|transaction|statement|clock)_timestamp)\s*\(\s*\d?\s*\)|(?:(?:current|utc)_time(?:stamp)?|localtime(?:stamp)?)\b)/i;
const BOOKKEEPING = /(?:creat|updat|delet|modifi|insert)ed/i;
const PERIOD = /valid_?(?:from|to)|effective|until|start|expir|\bend(?:s|ed)?(?:_|at|date|time)/i;
const ZONE_STEP_S = 15 * 60;

/** A time modulo a quarter of an hour, so that it is the same in whatever time zone it was written. */
interface Instant {
  second: number;
  ms?: number;
}

/** Parses a Unix time or a timestamp. A timestamp is read as UTC, whatever its zone. */
const msOf = (time: string): number => Number(time.padEnd(13, '0')) || Date.parse(`${time.replace(' ', 'T')}Z`);
const isNear = (time: string): boolean => Math.abs(msOf(time) - Date.now()) < NEAR_MS;
const nearTimesIn = (text: string): string[] => (text.match(TIME) ?? []).filter(isNear);

export function withoutNow(text: string): string {
  return text.replace(TIME, (time) => (isNear(time) ? 'now' : time));
}

/** The clock has moved on since the failed run. This follows a resume, and says when that would change its result. */
export class MovedClock {
  /** A skipped statement may have written the time of the failed run into rows, or picked rows by it. */
  private wasUsed = false;
  /**
   * The times in the skipped statements, by their second. The file believes that it has stored them, but the database
   * has the failed run's times in their place.
   */
  private readonly unstored = new Map<number, Set<Instant['ms']>>();

  /**
   * Notes a change that the resume skips. Any change to rows may have used the clock, through a default or a trigger.
   */
  skipped(statement: Statement): void {
    const { facts, text } = statement;
    this.wasUsed ||=
      facts.kind !== 'schema' || (facts.creates.length === 0 && facts.locks.length > 0 && tellsTime(text));
    for (const { second, ms } of linkingTimesIn(statement).map(instantOf)) {
      this.unstored.set(second, (this.unstored.get(second) ?? new Set()).add(ms));
    }
  }

  /** Why a statement must not be sent. */
  objectionTo(statement: Statement, dialect: Dialect): string | undefined {
    const { kind, onlyAddsRows } = statement.facts;
    if (!this.wasUsed || kind === 'schema') return undefined;
    if (!onlyAddsRows && tellsTime(conditionsOf(statement, dialect))) {
      return 'it picks rows by a time, and its finished statements ran at an earlier one';
    }
    const isShared = this.unstored.size > 0 && linkingTimesIn(statement).some((time) => this.isUnstored(time));
    return isShared ? 'it uses one time in two statements, and the finished one has stored an earlier' : undefined;
  }

  /** Times are compared to the second, or to the millisecond if both have one. */
  private isUnstored(time: string): boolean {
    const { second, ms } = instantOf(time);
    const others = this.unstored.get(second);
    return others !== undefined && (ms === undefined || others.has(ms) || others.has(undefined));
  }
}

/**
 * The times in a statement that may tie two rows together, such as a batch number made from Date.now(), or the end of
 * one period and the start of the next. A createdAt or the like does not count.
 */
function linkingTimesIn({ text, values }: Statement): string[] {
  const times = nearTimesIn([text, ...[values].flat().map(textOf)].join(' '));
  const isBookkeeping = BOOKKEEPING.test(text) && !PERIOD.test(text);
  return [...new Set(times)].filter((time) => !isBookkeeping || /^\d{13}$/.test(time));
}

function instantOf(time: string): Instant {
  const ms = msOf(time);
  return { second: Math.floor(ms / 1000) % ZONE_STEP_S, ms: /\.|\d{13}/.test(time) ? ms % 1000 : undefined };
}

function tellsTime(sql: string): boolean {
  return CLOCK.test(sql) || CALENDAR.test(sql) || nearTimesIn(sql).length > 0;
}
