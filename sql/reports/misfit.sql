-- The multitaper misfits of Zhu et al. (2013, eqs 1 to 3) by category, before and after the event corrections.
-- A window counts as the mean over its periods and a category as the mean over its windows; the total is their sum.
with per_window as (
    select
        w.reference_model, w.category,
        avg((m.value / m.sigma) ** 2) filter (m.quantity = 'delay_s') as phase,
        avg((m.value / m.sigma) ** 2) filter (m.quantity = 'ln_amplitude_ratio') as amplitude,
        avg(((m.value - coalesce(c.origin_shift_s, 0)) / m.sigma) ** 2) filter (m.quantity = 'delay_s') as phase_after,
        avg(((m.value - coalesce(c.ln_moment, 0)) / m.sigma) ** 2) filter (m.quantity = 'ln_amplitude_ratio')
            as amplitude_after
    from waveform_windows w
    join measurements m using (batch_id, line)
    anti join retractions using (measurement_id)
    left join event_corrections c on c.event_id = w.event_id and c.reference_model = w.reference_model
    group by w.reference_model, w.category, w.batch_id, w.line
), per_category as (
    select reference_model, category, count(*) as windows, avg(columns('^phase|^amplitude')) from per_window group by all
)
select
    reference_model, coalesce(category, 'total') as category, sum(windows)::bigint as windows,
    sum(phase) as phase, sum(amplitude) as amplitude, sum(phase) + sum(amplitude) as misfit,
    sum(phase_after) + sum(amplitude_after) as corrected_misfit
from per_category c
group by grouping sets ((reference_model, c.category), (reference_model))
order by reference_model, c.category nulls last
