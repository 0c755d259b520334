import type { Settings } from './config/settings';
import { clientErrorStatus } from './controllers/http-errors';
import { createHandlers, type Handlers } from './endpoints/handlers';
import { LogoutHandler } from './endpoints/logout-handler';
import { PairHandlers } from './endpoints/pair-handlers';
import { Events } from './events';
import { Cookies } from './http/cookies';
import { AuthInterceptor } from './http/interceptor';
import { Locator } from './http/locations';
import { Refusals } from './http/refusals';
import { TwinCookies } from './http/twin-cookies';
import { OwnKeys } from './keys/own-keys';
import { LoaderRegistry } from './loaders/registry';
import { Logout } from './sessions/logout';
import { SessionRecords } from './sessions/records';
import { Redemption } from './sessions/redemption';
import { Rotation } from './sessions/rotation';
import { createSessions, type Sessions } from './sessions/sessions';
import { StoreGateway } from './stores/gateway';
import { RevocationBatcher } from './stores/revocation-batcher';
import { watchBadTokens } from './throttle/bad-token-watch';
import { Throttle } from './throttle/throttle';
import { Admission } from './tokens/admission';
import { Cutoffs } from './tokens/cutoffs';
import { Issuer } from './tokens/issuer';
import { Revocations } from './tokens/revocations';
import { Stamps } from './tokens/stamps';
import { Verifier } from './tokens/verifier';

/** The parts of one `JwtAuth`. Nothing is shared between two of them. */
export interface Parts {
  settings: Settings;
  events: Events;
  registry: LoaderRegistry;
  keys: OwnKeys;
  gateway: StoreGateway;
  issuer: Issuer;
  verifier: Verifier;
  revocations: Revocations;
  admission: Admission;
  sessions: Sessions;
  cookies: Cookies;
  locator: Locator;
  refusals: Refusals;
  interceptor: AuthInterceptor;
  handlers: Handlers;
}

export function assemble(settings: Settings): Parts {
  const events = new Events(settings.logger);
  const registry = new LoaderRegistry(settings.container, settings.logger);
  const keys = new OwnKeys(settings, registry);
  const verifier = new Verifier(settings, keys);
  const gateway = new StoreGateway(settings);

  const stamps = new Stamps();
  const issuer = new Issuer(settings, keys, registry, stamps);
  const batcher = new RevocationBatcher(gateway);
  const revocations = new Revocations(gateway, batcher);
  const admission = new Admission(registry, revocations);

  const records = new SessionRecords(settings, gateway, stamps, new Cutoffs(batcher));
  const redemption = new Redemption(settings, records, events);
  const rotation = new Rotation(settings, records, redemption, issuer, registry, events);
  const logout = new Logout(records, revocations, events);
  const sessions = createSessions(records, rotation, logout, settings);
  const throttle = settings.throttle ? new Throttle(settings.throttle, settings, gateway, events) : undefined;
  watchBadTokens(settings, events);

  const cookies = new Cookies(settings);
  const locator = new Locator(settings, cookies);
  const twins = new TwinCookies(settings, registry, cookies, verifier, admission, redemption);
  const refusals = new Refusals(settings, registry, events, clientErrorStatus);
  const interceptor = new AuthInterceptor(settings, registry, locator, twins, verifier, admission, refusals);
  const pairHandlers = new PairHandlers(settings, registry, rotation, throttle, cookies, twins, refusals);
  const logoutHandler = new LogoutHandler(settings, registry, logout, verifier, locator, cookies, twins);
  const handlers = createHandlers(settings, pairHandlers, logoutHandler, keys.published, refusals);

  const tokenParts = { keys, gateway, issuer, verifier, revocations, admission };
  return { settings, events, registry, ...tokenParts, sessions, cookies, locator, refusals, interceptor, handlers };
}
