import type { Context } from 'koa';
import { isRecord } from '../config/checks';
import { AuthError } from '../errors';
import { requestFacts } from '../events';
import { readBodyObject } from '../http/body';
import type { Refusals } from '../http/refusals';
import type { Authenticated } from '../loaders/loaders';
import type { LoaderRegistry } from '../loaders/registry';
import type { Throttle } from '../throttle/throttle';
import { requireIdentity } from '../tokens/selectors';

/** Asks the `Authenticator` about a request's credentials, under the throttle. */
export class CredentialCheck {
  constructor(
    private readonly registry: LoaderRegistry,
    private readonly throttle: Throttle | undefined,
    private readonly refusals: Refusals,
  ) {}

  /** With `identity`, anyone else's credentials are wrong too. Only wrong ones, or another 4xx, stay counted. */
  async run(ctx: Context, identity?: string): Promise<Authenticated> {
    const { authenticator } = this.registry.loaders;
    if (!authenticator) throw new Error('The login handler needs an Authenticator: register one with @Loader()');
    const body = await readBodyObject(ctx);
    const attempt = await this.throttle?.count(body, requestFacts(ctx));
    let found;
    try {
      found = await authenticator.authenticate(body, ctx);
      if (!found) throw new AuthError('INVALID_CREDENTIALS');
      if (!isRecord(found)) throw new TypeError('An Authenticator must return { identity } or null');
      if (identity && requireIdentity(found.identity) !== identity) throw new AuthError('INVALID_CREDENTIALS');
    } catch (error) {
      if (this.refusals.isFault(error)) await attempt?.withdraw();
      throw error;
    }
    await attempt?.succeeded();
    return found;
  }
}
