import { canWrite } from '../sql/statement';
import {
  afterSending,
  type Answer,
  commit,
  committed,
  hasWork,
  IDLE,
  type Policy,
  type State,
  stay,
  to,
  type Traits,
  type Transition,
} from './states';

/**
 * MySQL commits every schema change at once, and with it any open transaction. So the mark comes first, and only a
 * file that asks for a transaction gets one, for as long as it changes nothing but rows.
 */
export const mysqlPolicy: Policy = (state, event) => {
  if (event.type === 'query') return onQuery(state, event.query);
  if (event.type === 'answer') return onAnswer(afterSending(state, event.query), event);
  return event.type === 'elsewhere' && state.phase.name === 'holding' ? commit(state, event.because) : stay(state);
};

function onQuery(state: State, query: Traits): Transition {
  const { kind, outside } = query;
  if (state.phase.name === 'holding') {
    return outside ? commit(state, outside, (next) => onQuery(next, query)) : stay(state, 'send-wrapped');
  }
  if (state.phase.name === 'idle' && state.wish === 'always' && !outside) {
    return to(state, { name: 'holding', hasWork: false }, 'begin', 'send-wrapped');
  }
  if (kind === 'read' || kind === 'savepoint' || kind === 'rollback') return stay(state, 'send');
  // Also before a BEGIN or a setting, after which there may be no way to write it.
  return { because: outside, ...stay({ ...state, wish: 'never' }, 'mark', 'send') };
}

function onAnswer(state: State, { query, outcome, status }: Answer): Transition {
  const { phase } = state;
  const wrote = outcome === 'done' && canWrite(query);
  if (phase.name === 'holding') {
    // A deadlock has rolled back the statements before it too, which a file that catches it would not expect.
    if (status === 'none') return stay(state, 'abort');
    return to(state, { name: 'holding', hasWork: phase.hasWork || canWrite(query) }, 'reply');
  }

  // A schema change commits before it runs, so it does so even if it then fails.
  const mayCommit = query.outside !== undefined && query.kind !== 'rollback';
  const commitsEarlier = hasWork(phase) && mayCommit && (outcome === 'done' || status === 'none');
  const commitsItself = outcome === 'partial' || (wrote && (mayCommit || status === 'none'));
  // Of several statements in one query, some may have run before one failed.
  const isUncommitted = canWrite(query) || (hasWork(phase) && !commitsEarlier);
  return to(
    commitsEarlier || commitsItself ? committed(state) : state,
    status === 'none' ? IDLE : { name: 'own', hasWork: isUncommitted },
    outcome === 'busy' ? 'resend-later' : 'reply',
  );
}
