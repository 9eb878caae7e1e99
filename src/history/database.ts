import type { Connections } from '../database/connections';
import type { Engine } from '../database/engine';
import type { Store } from './store';

export interface Database {
  engine: Engine;
  connections: Connections;
  store: Store;
}
