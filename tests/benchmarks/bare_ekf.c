/* The baseline on a Cortex-M0: a textbook two-state EKF in float, with constant R and C and an 11-point OCV. */
typedef struct {
    float soc, v1, p00, p01, p11, current_a, voltage_v, ocv_v[11];
} ekf;

void bare_step(ekf *f) {
    const float keep = 0.975F;
    f->soc += f->current_a * (1.0F / 7200);
    f->v1 = keep * f->v1 + 0.00075F * f->current_a;
    f->p00 += 1e-9F;
    f->p01 *= keep;
    f->p11 = keep * keep * f->p11 + 1e-6F;
    int k = (int)(f->soc * 10);
    k = k < 0 ? 0 : k > 9 ? 9 : k;
    const float slope = (f->ocv_v[k + 1] - f->ocv_v[k]) * 10;
    const float miss = f->voltage_v - f->ocv_v[k] - slope * (f->soc - (float)k * 0.1F) - f->v1 - 0.05F * f->current_a;
    const float u0 = f->p00 * slope + f->p01, u1 = f->p01 * slope + f->p11;
    const float inverse = 1 / (u0 * slope + u1 + 1e-4F), k0 = u0 * inverse, k1 = u1 * inverse;
    f->soc += k0 * miss;
    f->v1 += k1 * miss;
    f->p00 -= k0 * u0;
    f->p01 -= k0 * u1;
    f->p11 -= k1 * u1;
}
