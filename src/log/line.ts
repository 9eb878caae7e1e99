import type { ErrorDetails } from '../base/errors';

/** The fields of a log event that the pretty printer reads. */
export interface Line extends ErrorDetails {
  level: string;
  event: string;
  msg: string;
  remedy?: string;
  index?: number;
  total?: number;
  state?: string;
  startedAt?: string;
  note?: string;
  sql?: string[];
  objects?: string[];
  repeats?: boolean;
  exitCode?: number;
  tenant?: string;
  action?: string;
  release?: string;
  changedAt?: string;
  changedByRun?: string;
  runBy?: string;
}

export const COLOURS = { red: 31, green: 32, yellow: 33, dim: 2 };
export type Paint = (colour: keyof typeof COLOURS, text: string) => string;
