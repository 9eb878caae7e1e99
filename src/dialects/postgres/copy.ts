import type { Writable } from 'node:stream';
import type pg from 'pg';
import { ignore } from '../../base/errors';

const CHUNK_LENGTH = 256_000;

/** Runs a COPY … FROM stdin. `submit` gives the stream to pg, and settles when the server has answered. */
export async function copyIn(
  text: string,
  data: string,
  submit: (stream: pg.Submittable) => Promise<void>,
): Promise<object> {
  const { from } = await import('pg-copy-streams');
  const stream = from(text).on('error', ignore);
  const answered = submit(stream);
  let isOver = false;
  void feed(stream, data, () => isOver);
  await answered.finally(() => (isOver = true));
  return { command: 'COPY', rowCount: stream.rowCount, rows: [] };
}

// This does not use `pipeline`, which destroys the stream after an error of the server's. The stream has let go of its
// connection by then, and would still try to send on it.
async function feed(stream: Writable, data: string, isOver: () => boolean): Promise<void> {
  let hasFailed = false;
  stream.once('error', () => (hasFailed = true));
  for (let at = 0, end; at < data.length; at = end) {
    end = data.indexOf('\n', at + CHUNK_LENGTH) + 1 || data.length;
    await new Promise((resolve) => stream.write(Buffer.from(data.slice(at, end)), resolve));
    if (hasFailed || isOver()) return;
  }
  stream.end();
}
