"""Writers for the shapes of portals' exports, after their public descriptions.

Each takes a Roof and returns the file's text. PORTALS gives each one's step in seconds.
"""

import json

from tests.support.exports import table

PORTALS = {}


def portal(step_s):
    def register(write):
        PORTALS[write.__name__] = (write, step_s)
        return write

    return register


def comma(value, digits=3):
    return f"{value:.{digits}f}".replace(".", ",")


@portal(3600)
def fusionsolar_report(roof):
    header = (
        "Plant Report_My house\nStatistical Period,Global Irradiation (kWh/㎡),Theoretical Yield "
        "(kWh),PV Yield (kWh),Inverter Yield (kWh),Export (kWh),Loss Due to Export Limitation (kWh)"
    )
    rows = (
        f"{s.start:%F %T} DST,,{s.wh / 800:.2f},{s.wh / 1000:.2f},{0.3 + s.wh / 2000:.2f},0.1,0"
        for s in roof.steps
    )
    return table(header, rows)


@portal(300)
def fusionsolar_inverter(roof):
    header = (
        "Site Name,Management Domain,ManageObject,Start Time,Active power(kW),Daily energy(kWh),"
        "Grid frequency(Hz),Total input power(kW),Output reactive power(kvar),PV1 input current(A)"
    )
    rows = (
        f"Home,/a,Inverter(12),{s.start:%F %T},{s.w / 1000},{(s.today_wh + s.wh) / 1000:.2f},50,"
        f"{s.w / 950:.3f},0,1"
        for s in roof.steps
    )
    return table(header, rows)


@portal(900)
def victron_energy_flows(roof):
    header = (
        "timestamp,Grid to battery,Grid to consumers,PV to battery,PV to grid,PV to consumers,"
        "Battery to consumers\nEurope/Berlin (+02:00),kWh,kWh,kWh,kWh,kWh,kWh"
    )

    def flows(s):
        used = min(s.wh, 100)
        stored = min(s.wh - used, 400)
        return ",".join(
            f"{wh / 1000:.4f}" if wh else "" for wh in (stored, s.wh - used - stored, used)
        )

    return table(header, (f"{s.start:%F %T},,0.05,{flows(s)},0.02" for s in roof.steps[::-1]))


@portal(300)
def victron_log(roof):
    header = (
        "timestamp,Solar Charger [279],Solar Charger [279],System overview [0],System overview [0],"
        "System overview [0]\nEurope/Berlin (+02:00),PV voltage,Yield today,PV - DC-coupled,"
        "PV - AC-coupled on output L1,Battery Power\n,V,kWh,W,W,W"
    )
    rows = (
        f"{s.start:%F %T},80,{s.today_wh / 4000:.2f},{s.w / 4},{s.w * 0.75},-200"
        for s in roof.steps
    )
    return table(header, rows)


@portal(300)
def growatt_history(roof):
    header = (
        "Inverter history data\n\nSerial number,Time,Status,Vpv1(V),Ppv1(W),Ppv2(W),Ppv(W),Pac(W),"
        "PacR(W),PacS(W),PacT(W),Eac_today(kWh),Eac_total(kWh),T_total(H),Epv1_today(kWh),Rac(Var)"
    )
    rows = (
        f"AB12,{s.start:%F %H:%M}:{n % 7:02},Normal,300,{s.w * 0.6:.1f},{s.w * 0.45:.1f},"
        f"{s.w * 1.05:.1f},{s.w},{s.w / 3:.1f},{s.w / 3:.1f},{s.w / 3:.1f},{s.today_wh / 1000:.1f},"
        f"{s.total_wh / 1000:.1f},40000,{s.today_wh * 0.0006:.1f},0"
        for n, s in enumerate(roof.daylight[::-1])
    )
    return table(header, rows)


@portal(900)
def sunny_portal_week(roof):
    header = " ;My plant / Power / Mean values  [kW]0"
    rows = (f"{s.start:%m/%d/%Y %I:%M %p};{s.w / 1000 or ''}" for s in roof.steps)
    return table(header, rows)


@portal(300)
def sunny_explorer_two_inverters(roof):
    header = (
        "sep=;\nVersion CSV1|Tool SE|Delimiter semicolon|Decimalpoint comma|Precision 3\n\n"
        ";SN: 11;SN: 11;SN: 22;SN: 22\n;SB 4000TL-20;SB 4000TL-20;STP 6000;STP 6000\n;11;11;22;22\n"
        ";Gesamtertrag;Leistung;Gesamtertrag;Leistung\n;Counter;Analog;Counter;Analog\n"
        "dd.MM.yyyy HH:mm:ss;kWh;kW;kWh;kW"
    )

    def inverter(s, share):
        return f"{comma((s.total_wh + s.wh) * share / 1000)};{comma(s.w * share / 1000)}"

    rows = (f"{s.end:%d.%m.%Y %T};{inverter(s, 0.4)};{inverter(s, 0.6)}" for s in roof.steps)
    return table(header, rows)


@portal(300)
def sbfspot_two_inverters(roof):
    header = (
        "sep=;\nVersion CSV1|Tool SBFspot|Delimiter semicolon\n\n"
        ";;;;Watt;Watt;Volt;Watt;Watt;Watt;Watt;%;kWh;kWh;Hz;Hours\n"
        "dd/MM/yyyy HH:mm:ss;DeviceName;DeviceType;Serial;Pdc1;Pdc2;Udc1;Pac1;Pac2;PdcTot;PacTot;"
        "Efficiency;EToday;ETotal;Frequency;OperatingTime"
    )

    def row(s, serial, share):
        w = s.w * share
        numbers = (w * 0.7, w * 0.36, 300, w, 0, w * 1.06, w, 94)
        counters = (s.today_wh * share / 1000, s.total_wh * share / 1000, 50, 13109.6)
        cells = ";".join(map(comma, numbers + counters))
        return f"{s.start:%d/%m/%Y %T};SN: {serial};SB 4000;{serial};{cells}"

    return table(header, (row(s, *one) for s in roof.daylight for one in ((11, 0.5), (22, 0.5))))


@portal(900)
def enphase_with_consumption(roof):
    header = (
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
        "Imported from Grid (Wh)"
    )
    rows = [f'{s.start:%F %T %z},"{s.wh:,.0f}",120,{s.wh / 2:.0f},30' for s in roof.steps]
    return table(header, [*rows, f'Total,"{roof.energy_kwh * 1000:,.0f}",1,1,1'])


@portal(300)
def kostal_log(roof):
    header = (
        "Wechselrichter Logdaten\nName:\tscb\nakt. Zeit:\t1719000000\n\n"
        "Logdaten U[V], I[mA], P[W], E[kWh], F[Hz], R[kOhm], Ain T[digit], Zeit[sec]\n"
        "Zeit\tDC1 U\tDC1 I\tDC1 P\tAC1 U\tAC1 I\tAC1 P\tAC2 U\tAC2 P\tAC F\tAC S\tErr"
    )
    rows = (
        f"{s.unix}\t600\t950\t{s.w * 1.04:.0f}\t230\t900\t{s.w // 2}\t231\t"
        f"{s.w - s.w // 2}\t50.0\t6\t0"
        for s in roof.steps
    )
    return table(header, rows)


@portal(300)
def solis_history(roof):
    header = (
        "Inverter History Report\nInverter SN:1234\nPlant:Solar home\n\nInverter SN;Number;Time;"
        "Working State;DC Power PvMPPT1(W);Total Inverter Power(W);Today Yield(kWh);"
        "Month Yield(kWh);Total Yield(kWh)"
    )
    rows = (
        f"1234;{n};{s.start:%d/%m/%Y %T} (UTC+02:00);Normal;{s.w * 1.05:.0f};{s.w};"
        f"{comma(s.today_wh / 1000, 1)};{s.total_wh / 1000 - 12000:.0f};{s.total_wh / 1000:.0f}"
        for n, s in enumerate(roof.daylight, 1)
    )
    return table(header, rows)


@portal(300)
def solarman_hybrid(roof):
    header = (
        "Plant Name,Updated Time,Time Zone,Production Power(W),Consumption Power(W),Grid Power(W),"
        "Battery Power(W),SoC(%)"
    )
    rows = (
        f"Grid Street,{s.start:%Y/%m/%d %H:%M},UTC+02:00,{s.w},400,-50,9,80" for s in roof.steps
    )
    return table(header, rows)


@portal(300)
def hybrid_with_strings(roof):
    header = "Time,PV1 Power(W),PV2 Power(W),AC Power(W),Battery Power(W),Total Yield(kWh)"
    rows = (
        f"{s.start:%F %T},{s.w * 0.25},{s.w * 0.75},500,{s.w - 500},{n / 24:.1f}"
        for n, s in enumerate(roof.steps)
    )
    return table(header, rows)


@portal(600)
def shelly_meter(roof):
    header = "Date/time UTC,Active energy Wh (A),Returned energy Wh (A),Min V,Max V"
    return table(header, (f"{s.utc:%F %H:%M},{s.wh:.2f},0.00,229.1,233.0" for s in roof.steps))


@portal(300)
def pvoutput_intraday(roof):
    header = "Date\tTime\tEnergy\tEfficiency\tPower\tAverage\tNormalised\tEnergy Used\tPower Used"
    rows = (
        f"{s.start:%d/%m/%y}\t{s.start:%-I:%M%p}\t{s.today_wh / 1000:.3f}kWh\t1.2kWh/kW\t{s.w:,}W\t"
        f"{s.w:,}W\t0.4kW/kW\t-\t-"
        for s in roof.daylight[::-1]
    )
    return table(header, rows)


@portal(300)
def tesla_app(roof):
    header = "Date time,Home (kW),Powerwall (kW),Solar (kW),Grid (kW),Energy Remaining (%)"
    return table(header, (f"{s.start.isoformat()},0.4,0,{s.w / 1000},-1,50" for s in roof.steps))


@portal(300)
def grafana_formatted(roof):
    def power(w):
        return f"{w / 1000:.3f} kW" if w >= 1000 else f"{w} W"

    return table('"Time","PV"', (f"{s.start:%F %T},{power(s.w)}" for s in roof.steps))


@portal(900)
def influx_annotated(roof):
    def block(number, field, watts):
        header = (
            "#group,false,false,true,true,false,false,true,true\n#datatype,string,long,"
            "dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
            "#default,mean,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement"
        )
        window = f"{roof.steps[0].utc:%FT%T}.123456789Z,{roof.steps[-1].utc:%FT%TZ}"
        rows = (f",,{number},{window},{s.utc:%FT%TZ},{watts(s)},{field},W" for s in roof.steps)
        return table(header, rows)

    return block(0, "house_consumption", lambda s: 400) + "\n" + block(1, "pv", lambda s: s.w)


@portal(60)
def influx_nanoseconds(roof):
    return table("name,time,power_w", (f"inverter,{s.unix}000000000,{s.w}" for s in roof.steps))


@portal(3600)
def home_assistant_statistics(roof):
    def row(s, entity, share):
        total = (s.total_wh + s.wh) * share / 1000
        return f"{entity}\tkWh\t{s.start:%d.%m.%Y %H:%M}\t{total:.3f}\t{total - 99:.3f}"

    entities = (("sensor.grid_import", 0.3), ("sensor.inverter_total_yield", 1))
    rows = (row(s, *entity) for entity in entities for s in roof.steps)
    return table("statistic_id\tunit\tstart\tstate\tsum", rows)


@portal(60)
def home_assistant_history(roof):
    changes = [s for s, before in zip(roof.steps[1:], roof.steps, strict=False) if s.w != before.w]
    rows = [f"sensor.solar_power,{s.w},{s.utc:%FT%T}.{s.w % 997:03}Z" for s in changes]
    rows += [f"sensor.house_load_power,400,{s.utc:%FT%T}.000Z" for s in roof.steps[::9]]
    return table("entity_id,state,last_changed", rows)


@portal(300)
def home_assistant_daily_counter(roof):
    states = {(s.start.day, f"{s.today_wh / 1000:.2f}"): s for s in roof.steps[::-1]}
    rows = [f"sensor.pv_energy_today,{kwh},{s.utc:%FT%T}.000Z" for (_, kwh), s in states.items()]
    gone = f"sensor.pv_energy_today,unavailable,{roof.steps[30].utc:%FT%T}.500Z"
    return table("entity_id,state,last_changed", sorted([*rows, gone], key=lambda row: row[-24:]))


@portal(3600)
def home_assistant_energy(roof):
    def row(label, share):
        return ",".join([label, "kWh", *(str(s.wh * share / 1000) for s in roof.steps)])

    header = ",".join(["entity_id,type,unit", *(f"{s.utc:%FT%T}.000Z" for s in roof.steps)])
    labels = {
        "sensor.energy_production_total,grid_return": 0.5,
        "sensor.shed,solar_production": 0.3,
        "sensor.house_roof,solar_production": 0.7,
        ",calculated_solar_to_grid": 0.5,
        ",calculated_consumed_solar": 0.5,
    }
    return table(header, (row(*one) for one in labels.items()))


@portal(300)
def solar_log_script(roof):
    return "".join(
        f'm[mi++]="{s.start:%d.%m.%y %T}|{s.w // 3};9;{s.today_wh / 3:.0f};300|'
        f'{s.w - s.w // 3};9;9;{s.today_wh / 1.5:.0f};300;300"\r\n'
        for s in roof.daylight[::-1]
    )


@portal(300)
def solar_log_csv(roof):
    header = "#Date;Time;INV;Pac;DaySum;Status;Pdc1;Udc1;INV;Pac;DaySum;Status;Pdc1;Udc1"

    def inverter(s, number, share):
        return f"{number};{s.w * share:.0f};{s.today_wh * share:.0f};7;{s.w * share * 1.1:.0f};300"

    rows = (
        f"{s.start:%d.%m.%y;%T};{inverter(s, 1, 0.4)};{inverter(s, 2, 0.6)}"
        for s in roof.daylight[::-1]
    )
    return table(header, rows)


@portal(1800)
def a_row_per_day(roof):
    days = [roof.steps[n : n + 48] for n in range(0, len(roof.steps), 48)]
    header = ",".join(["Unit: kWh\nDate", *(f"{s.start:%H:%M}" for s in days[0])])
    rows = (",".join([f"{day[0].start:%F}", *(str(s.wh / 1000) for s in day)]) for day in days)
    return table(header, rows)


@portal(3600)
def a_column_per_field(roof):
    rows = (f"{s.start:%Y,%-m,%-d,%-H},{s.w}" for s in roof.steps)
    return table("Year,Month,Day,Hour,AC System Output (W)", rows)


@portal(900)
def grid_operator_intervals(roof):
    header = "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);Register;Volume;Eenheid"
    rows = (
        f"{s.start:%d-%m-%Y;%T};{s.end:%d-%m-%Y;%T};{register};{comma(wh / 1000)};kWh"
        for s in roof.steps
        for register, wh in (("Afname", 80), ("Productie", s.wh))
    )
    return table(header, rows)


@portal(900)
def solaredge_energy_json(roof):
    values = [{"date": f"{s.start:%F %T}", "value": s.wh or None} for s in roof.steps]
    return json.dumps(
        {"energy": {"timeUnit": "QUARTER_OF_AN_HOUR", "unit": "Wh", "values": values}}
    )


@portal(900)
def solaredge_meters_json(roof):
    def meter(kind, share):
        values = [{"date": f"{s.start:%F %T}", "value": s.w * share} for s in roof.steps]
        return {"type": kind, "values": values}

    meters = [meter("SelfConsumption", 0.4), meter("Production", 1), meter("FeedIn", 0.6)]
    return json.dumps({"powerDetails": {"unit": "W", "meters": meters}}, indent=1)


@portal(900)
def enphase_json(roof):
    intervals = [
        {"end_at": s.unix + 900, "devices_reporting": 20, "powr": s.w, "enwh": round(s.wh)}
        for s in roof.steps
    ]
    return json.dumps({"system_id": 1, "granularity": "day", "intervals": intervals})


@portal(300)
def home_assistant_json(roof):
    states = [{"state": str(s.w / 1000), "last_changed": s.utc.isoformat()} for s in roof.steps]
    states[0] |= {"entity_id": "sensor.pv", "attributes": {"unit_of_measurement": "kW"}}
    return json.dumps([states])


@portal(900)
def json_pairs(roof):
    return json.dumps({"unit": "W", "data": [[s.unix * 1000, s.w] for s in roof.steps]})


@portal(900)
def json_parallel_lists(roof):
    times = [f"{s.start:%FT%H:%M}" for s in roof.steps]
    return json.dumps({"time": times, "pv_kw": [s.w / 1000 for s in roof.steps]})


@portal(900)
def json_by_time(roof):
    return json.dumps({"watts": {f"{s.start:%F %T}": s.w for s in roof.steps}})


@portal(900)
def json_lines(roof):
    return "\n".join(json.dumps({"ts": s.unix, "pvPowerW": s.w, "loadW": 9}) for s in roof.steps)


@portal(300)
def chart_axes(roof):
    axes = {
        "xAxis": [f"{s.start:%F %H:%M}" for s in roof.steps],
        "productPower": [f"{s.w / 1000:.3f}" for s in roof.steps],
        "usePower": ["0.400" for _ in roof.steps],
    }
    return json.dumps({"success": True, "data": axes})


@portal(900)
def chart_datasets(roof):
    datasets = [
        {"label": "Load (W)", "data": [400 for _ in roof.steps]},
        {"label": "PV (W)", "data": [s.w for s in roof.steps]},
    ]
    return json.dumps({"labels": [f"{s.start:%F %T}" for s in roof.steps], "datasets": datasets})


@portal(300)
def fronius_archive(roof):
    first = roof.steps[0]
    channel = {"Unit": "Wh", "Values": {s.unix - first.unix: s.wh for s in roof.steps}}
    inverter = {"Start": first.start.isoformat(), "Data": {"EnergyReal_WAC_Sum_Produced": channel}}
    return json.dumps({"Body": {"Data": {"inverter/1": inverter}}})


@portal(300)
def givenergy_points(roof):
    points = [
        {
            "time": f"{s.utc:%FT%TZ}",
            "power": {"solar": {"power": s.w}, "battery": {"power": 300}},
            "today": {"solar": round(s.today_wh / 1000, 1)},
        }
        for s in roof.steps
    ]
    return json.dumps({"data": points})


@portal(300)
def victron_chargers(roof):
    header = (
        "timestamp,Solar Charger [1],Solar Charger [1],Solar Charger [2],Solar Charger [2]\n"
        "Europe/Berlin (+02:00),Battery watts,PV power,Battery watts,PV power\n,W,W,W,W"
    )
    rows = (
        f"{s.start:%F %T},{s.w * 0.5:.1f},{s.w * 0.6:.1f},{s.w * 0.3:.1f},{s.w * 0.4:.1f}"
        for s in roof.steps
    )
    return table(header, rows)


@portal(900)
def utility_meter(roof):
    rows = (f"{s.start:%F-%T},{s.end:%F-%T},{s.wh / 1000:.4f},kWh" for s in roof.steps)
    return table("IntervalStart,IntervalEnd,Quantity,UnitOfMeasure", rows)


@portal(900)
def saved_without_splitting(roof):
    return table('"Time,PV (W)"', (f'"{s.start:%F %T},""{s.w}"""' for s in roof.steps))
