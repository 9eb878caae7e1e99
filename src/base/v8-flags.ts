// V8's flags affect the whole process, which for the library is an application's.
import { execArgv } from 'node:process';
import { setFlagsFromString } from 'node:v8';

/**
 * Runs `work` so that V8 never optimises the WebAssembly functions that it calls. V8 decides that for each function at
 * its first call, so the flags can be put back afterwards. Flags that the process was started with are left alone.
 */
export async function withoutOptimisingWasm(work: () => Promise<void>): Promise<void> {
  if (execArgv.some((flag) => /^--.*(?:liftoff|wasm.*tier)/.test(flag))) return work();
  // --liftoff-only implies these two flags, but on Node 24 it does so only when it is given on the command line.
  setFlagsFromString('--no-wasm-dynamic-tiering --no-wasm-tier-up');
  try {
    await work();
  } finally {
    setFlagsFromString('--wasm-dynamic-tiering --wasm-tier-up');
  }
}

/** The flags that stay set. Only the command sets `areAllowed`, and the library does not. */
export const v8Flags = {
  areAllowed: false,

  /**
   * V8 grows the heap's young generation as a process goes on, to collect garbage less often. That only wastes memory
   * in a process that mostly waits for the server.
   */
  keepHeapSmall(): void {
    if (this.areAllowed) setFlagsFromString('--semi-space-growth-factor=1');
  },
};
