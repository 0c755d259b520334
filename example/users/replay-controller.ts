import type { Context } from 'koa';
import { Ctx, JsonController, OnUndefined, Post } from 'routing-controllers';
import { JwtAuth, JwtRequired } from 'routing-controllers-jwt';
import { Service } from 'typedi';

/** Only for the page's demonstration: leave it out of a real app. A script cannot read the cookie, so this plays the thief. */
@Service()
@JsonController()
@JwtRequired()
export class ReplayController {
  constructor(private readonly auth: JwtAuth) {}

  /** It answers what a thief gets: `INVALID_REFRESH_TOKEN`, and the session is ended. */
  @Post('/demo/replay')
  @OnUndefined(204)
  async replay(@Ctx() ctx: Context): Promise<void> {
    const stolen = ctx.cookies.get('refresh_token_cookie') ?? '';
    // The owner refreshes twice. After only once, the grace window would take the replay for a retry.
    const next = await this.auth.sessions.refresh(stolen);
    await this.auth.sessions.refresh(next.refreshToken);
    await this.auth.sessions.refresh(stolen);
  }
}
